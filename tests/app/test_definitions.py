"""`cubemill apply` and `cubemill export`, called in this process against real servers."""

import json
from importlib.metadata import version

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from cubemill.app.cli import cli
from cubemill.app.commands.definition_files import as_text, file_name, read_folder
from cubemill.engine.errors import CubemillError
from tests.support.client import ok, unique
from tests.support.examples import examples


class Project:
    """Two tables, a cube that joins them, and a view. None is on the server yet."""

    def __init__(self, api, folder):
        self.api, self.folder = api, folder
        self.orders, self.towns, self.cube, self.view = map(unique, ("a", "z", "c", "v"))
        types = "types: {id: bigint, town: text, amount: 'decimal(9,2)', day: date}"
        self.write(f"tables/{self.orders}.yaml", f"{types}\npartition_like: {self.towns}\nkey: id")
        self.write(
            f"tables/{self.towns}.json", '{"types": {"town": "text", "land": "text"}, "partition_by": "town"}'
        )
        self.write_cube("sum(amount)")
        self.write_view("total")

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text)

    def write_cube(self, measure, name="total"):
        join = f"joins:\n  - table: {self.towns}\n    on: {{town: town}}"
        text = f"from: {self.orders}\n{join}\ndimensions: [land, day]\nmeasures:\n  {name}: {measure}\n"
        self.write(f"cubes/{self.cube}.yml", text)

    def write_view(self, measure):
        request = f"{{measures: [{measure}], where: {{land: NO, day: 2025-06-10}}}}"
        self.write(f"views/{self.view}.yaml", f"cube: {self.cube}\nslice: {request}")

    def run(self, command, *flags, folder=None):
        arguments = [command, str(folder or self.folder), "--url", str(self.api.base_url), *flags]
        key = self.api.headers["Authorization"].removeprefix("Bearer ")
        runner = CliRunner(env={"CUBEMILL_API_KEY": key, "no_proxy": "*"})
        return runner.invoke(cli, arguments, catch_exceptions=False).output

    def refusal(self, *flags):
        before = self.served()
        with pytest.raises(CubemillError) as raised:
            self.run("apply", *flags)
        assert self.served() == before
        return str(raised.value).replace(f"{self.folder}/", "")

    def served(self):
        return ok(self.api.get("/v1/definitions"))

    def load(self):
        self.api.put_batch(
            self.orders, "a", b"id,town,amount,day,note\n1,Oslo,2.50,2025-06-10,\n2,Lund,4,2025-06-10,x\n"
        )
        self.api.put_batch(self.towns, "a", b"town,land\nOslo,NO\nLund,SE\n")

    def answer(self):
        return ok(self.api.get(f"/v1/views/{self.view}/result", params={"fresh": True, "wait": 90}))["rows"]


@pytest.fixture
def project(api, tmp_path):
    return Project(api, tmp_path / "definitions")


def test_a_folder_is_applied_once_and_changed_by_its_difference(project):
    before = project.served()
    assert f"Would create cube '{project.cube}'.\n  + from: {project.orders}" in project.run(
        "apply", "--dry-run"
    )
    assert project.served() == before

    assert f"Built cube '{project.cube}'." in project.run("apply")
    project.load()
    assert project.answer() == [["2.50"]]
    last_job = project.api.cube(project.cube)["last_job"]
    assert project.run("apply").endswith("Nothing to change.\n")
    assert project.api.cube(project.cube)["last_job"] == last_job

    project.write_cube("count(*)", "orders")
    assert f"views/{project.view}.yaml: slice.measures" in project.refusal()
    project.write_view("orders")
    assert "  -   total: sum(amount)\n  +   orders: count(*)\n" in project.run("apply", "--dry-run")
    assert project.run("apply").startswith(
        f"Updated cube '{project.cube}'.\nUpdated view '{project.view}'.\n"
    )
    assert project.answer() == [[1]]


def test_all_is_checked_before_anything_changes(project):
    project.write_cube("sum(amonut)")
    project.write("views/stray.yaml", "cube: nowhere\nslice: {}")
    first, cube, view = project.refusal().splitlines()
    assert first == "Nothing was changed." and "amonut" in cube
    assert cube.startswith(f"cubes/{project.cube}.yml: ") and view.startswith("views/stray.yaml: cube: ")
    (project.folder / "views/stray.yaml").unlink()

    project.write_cube("sum(amount)")
    project.load()
    for settings, fault in [
        ("key: note", "note"),
        ("partition_like: nowhere", "partition_like: "),
        ("types: {id: nonsense}", "nonsense"),
        ("expects: {}", "expects: there is no such field"),
    ]:
        project.write(f"tables/{project.orders}.yaml", settings)
        _, named, cause = project.refusal().partition(f"tables/{project.orders}.yaml: ")
        assert named and fault in cause


def test_a_build_that_fails_fails_the_command(project):
    project.load()
    project.write_cube("sum(note::INT)")
    with pytest.raises(CubemillError, match=f"The build of cube '{project.cube}' failed.*batch 'a'"):
        project.run("apply")


def test_an_export_applies_as_no_change_and_pruning_keeps_every_row(project, tmp_path):
    project.load()
    project.run("apply")
    exported = tmp_path / "exported"
    project.run("export", folder=exported)
    assert project.run("apply", "--prune", folder=exported) == "Nothing to change.\n"
    assert project.run("export", folder=exported) == "Nothing to write.\n"

    for name in (f"cubes/{project.cube}", f"tables/{project.orders}"):
        (exported / f"{name}.yaml").unlink()
    assert f"Only the server has cube '{project.cube}'" in project.run("apply", folder=exported)
    with pytest.raises(CubemillError, match=f"{project.view}.yaml: cube: "):
        project.run("apply", "--prune", folder=exported)
    (exported / f"views/{project.view}.yaml").unlink()
    before = project.served()
    project.run("apply", "--prune", folder=exported)
    del before["cubes"][project.cube], before["views"][project.view]
    assert project.served() == before
    assert project.api.query(f"SELECT count(*) FROM {project.orders}") == [(2,)]

    project.run("export", "--declare-columns", "--format=json", folder=exported)
    assert json.loads((exported / f"tables/{project.orders}.json").read_text())["types"]["note"] == "VARCHAR"


@pytest.mark.parametrize(
    ("name", "content", "fault"),
    [
        ("cubes/a.yaml", "sql: a\nsql: b", "duplicate key"),
        ("cubes/a.json", '{"sql": "a", "sql": "b"}', "duplicate key"),
        ("cubes/a.yaml", "sql: [a", "line 1"),
        ("cubes/a.yaml", "a: &a [*a]", "Circular"),
        ("cubes/a.yaml", "a: !!python/name:os.getcwd", "constructor"),
        ("tables/a.yaml", "", "it is empty"),
        ("cube/a.yaml", "sql: a", "must be in tables/"),
        ("all.yaml", "tables: {b: {}}", "both define 'b'"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, content, fault):
    for each, text in {"tables/b.yaml": "{}", name: content}.items():
        (tmp_path / each).parent.mkdir(exist_ok=True)
        (tmp_path / each).write_text(text)
    with pytest.raises(CubemillError, match=f"{name}.*{fault}|{name} and"):
        read_folder(tmp_path)


TEXTS = (
    st.text()
    | st.text("a \n#:-'")
    | st.sampled_from(["on", "NO", "null", "1e3", "0o7", "1_0", "=", "<<", "2025-06-10"])
)


@examples(100)
@given(st.dictionaries(TEXTS, TEXTS | st.lists(TEXTS | st.floats(allow_nan=False, allow_infinity=False))))
def test_what_is_exported_reads_back_the_same(tmp_path_factory, body):
    folder, taken, names = tmp_path_factory.mktemp("folder"), set(), ["Shop", "shop", "..", "50%25 a:b"]
    (folder / "views").mkdir()
    for name in names:
        (folder / f"views/{file_name(name, taken)}.yaml").write_text(as_text(body, ".yaml"), encoding="utf-8")
    assert len(taken) == len(names)
    assert {name: each.body for (_, name), each in read_folder(folder).items()} == dict.fromkeys(names, body)


def test_the_version_is_printed():
    assert CliRunner().invoke(cli, ["--version"]).output == f"cubemill {version('cubemill')}\n"
