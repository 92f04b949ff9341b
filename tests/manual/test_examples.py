"""The manual's examples, run against a real server."""

import json
import re
import shlex

import pytest
from typer.main import get_command

from cubemill.app.cli import cli
from stack.process import HOST
from tests.manual import markdown, pages
from tests.manual.reader import Reader
from tests.support.client import Client
from tests.support.deployment import Api
from tests.support.hooks import Receiver

LANGUAGES = ("sh", "python", "json", "sql")


def examples(text):
    return [block for block in markdown.blocks(text) if block.language in LANGUAGES]


def follow(reader, text, page):
    for prepare in page.needs:
        prepare(reader)
    for block in examples(text):
        try:
            if not any(words in block.code for words in page.not_run):
                run(reader, block, page)
        except Exception as error:
            error.add_note(f"In the example at line {block.line}:\n{block.code}")
            raise


def run(reader, block, page):
    if block.language == "sql":
        assert reader.send("POST /v1/jobs", json.dumps({"sql": block.code}))["rows"] > 0
    elif block.is_reply:
        reader.check_reply(block.code)
    elif block.language == "json":
        routes = [route for words, route in page.requests.items() if words in block.code]
        assert len(routes) == 1, "Give this example its route in `requests`, or list it in `not_run`."
        assert reader.send(routes[0], block.code)["rows"], "The example matches no rows."
    else:
        reader.run(block)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    imports = tmp_path_factory.mktemp("imports")
    arguments = ["--workers=1", f"--import-from={imports}"]
    settings = {
        "CUBEMILL_WEBHOOK_HOSTS": HOST,
        "CUBEMILL_PG_PORT": "0",
        "FAULTS": tmp_path_factory.mktemp("no-faults"),
    }
    with (
        Api(tmp_path_factory.mktemp("manual"), settings, arguments) as api,
        Client(api.port) as client,
        Receiver() as receiver,
    ):
        yield client, imports, receiver.url, api.pg_port


@pytest.fixture
def reader(server, tmp_path):
    client, imports, receiver_url, pg_port = server
    with Reader(client, tmp_path, imports, receiver_url) as reader:
        reader.fill_in["15432"] = str(pg_port)
        yield reader


TEXTS = {name: (markdown.ROOT / name).read_text() for name in markdown.PAGES}
WITH_EXAMPLES = [
    pytest.param(name, marks=() if name == "README.md" else pytest.mark.slow)
    for name, text in TEXTS.items()
    if examples(text)
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_work(reader, name):
    follow(reader, TEXTS[name], pages.PAGES.get(name, pages.Page()))


def test_every_exception_is_still_needed():
    unused = [
        (name, words)
        for name, page in pages.PAGES.items()
        for words in (*page.not_run, *page.requests)
        if not any(words in block.code for block in examples(TEXTS[name]))
    ]

    assert unused == []


def test_commands_that_are_not_run_at_least_parse():
    code = "\n".join(block.code for text in TEXTS.values() for block in examples(text))
    lines = re.findall(r"\bcubemill ((?:serve|worker|demo|keys)\b.*)", code)
    assert lines

    for line in lines:
        command, words = get_command(cli), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context(line, words)


FAILING_JOB = json.dumps({"sql": "SELECT sum(region::INT) FROM sales"})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```sh\ncurl localhost:8000/v1/cubes/none\ntrue\n```", "404"),
        ("```sh\ncurl localhost:8000/v1/cubes/none | cat\n```", "404"),
        (f"```sh\ncurl localhost:8000/v1/jobs --json '{FAILING_JOB}'\n```", "North"),
        ("```sh\necho 2\n```\n```text\n3\n```", "It printed"),
        ("```sh\ncubemill serve\n```", "not_run"),
        ("```python\nimport httpx\nprint(httpx.get('http://localhost:8000/v1/none').json())\n```", "404"),
        ("```sql\nSELECT regoin FROM sales\n```", "regoin"),
        ("```json\n{}\n```", "requests"),
        ('```sh\ncurl localhost:8000/v1/tables/sales\n```\n```json\n{"rows": 7}\n```', "The reply was"),
        ("```sh\ncurl localhost:8000/v1/tables/sales  # refused\n```", "refused"),
        ("```sh\ncat sales.csv\n```", "No such file"),
    ],
)
def test_a_broken_example_fails(reader, text, complaint):
    with pytest.raises(AssertionError, match=complaint):
        follow(reader, text, pages.Page((pages.sales,)))
