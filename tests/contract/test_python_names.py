"""The public Python names keep their parameters, and stored records keep their fields."""

import json
import subprocess
import sys
from unittest.mock import patch

import pytest
from celery import Celery

from cubemill import engine
from cubemill.workers.transport.broker import BrokerDispatch, celery_app
from tests.contract import python_names
from tests.contract.python_names import fields_at, find, parameters

PROMISED = {path.stem: json.loads(path.read_text()) for path in sorted(python_names.RELEASES.iterdir())}
FIRST = "f45bc7e"
# The first release's fields that are converted or dropped as a record is read, which tests/formats shows.
RETIRED = (
    # Plan format 2 describes its operators anew.
    "Plan.blocks.flow",
    # Only refreshes from saved state used these.
    "Plan.refresh",
    "Plan.blocks.negative",
    "Plan.blocks.tracked",
    "Plan.stages.work.makes",
    "Result.saved.",
    "TaskOutput.runs",
)


def breaks(before, after):
    """Why a call that fitted the parameters `before` might not fit those `after`."""
    earlier, now = ({name: (kind, required) for name, kind, required in each} for each in (before, after))
    for position, (name, kind, required) in enumerate(before):
        if name not in now:
            yield f"{name} is gone"
        elif kind == "positional_or_keyword" and [name, kind] not in [
            each[:2] for each in after[position:][:1]
        ]:
            yield f"{name} is no longer argument {position + 1}"
        elif now[name][1] and not required:
            yield f"{name} is now required"
    for name, (kind, required) in now.items():
        if name not in earlier and required and not kind.startswith("var_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("release", PROMISED)
def test_the_public_names_are_importable_and_take_the_same_arguments(release):
    retired, found = RETIRED if release == FIRST else (), []
    for name, before in PROMISED[release]["names"].items():
        target = find(name)
        if before is not None:
            kept = [each for each in before if f"{name.partition(':')[2]}.{each[0]}" not in retired]
            found += (f"{name}: {each}" for each in breaks(kept, parameters(target)))
    assert found == []


@pytest.mark.parametrize(
    ("changed", "complaints"),
    [
        (lambda a, b=1, new=2, *, c, other=3: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, new=2, b=1, *, c: 0, ["b is no longer argument 2"]),
        (lambda a, *, b=1, c: 0, ["b is no longer argument 2"]),
        (lambda a, b, *, c: 0, ["b is now required"]),
        (lambda a, b=1, *, c, new: 0, ["new is new and required"]),
    ],
)
def test_only_optional_arguments_may_be_added(changed, complaints):
    def released(a, b=1, *, c): ...

    assert list(breaks(parameters(released), parameters(changed))) == complaints


def test_all_that_the_engine_offers_is_promised():
    promised = {name for release in PROMISED.values() for name in release["names"]}
    assert {f"cubemill.engine:{name}" for name in engine.__all__} <= promised


def test_importing_the_engine_imports_none_of_its_libraries():
    code = "import sys, cubemill.engine.plan; print({'duckdb', 'numba', 'pyarrow'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_records_keep_their_fields():
    schemas = python_names.record_schemas()
    gone = [
        f"{path}.{field}"
        for release, promised in PROMISED.items()
        for path, fields in promised["records"].items()
        for field in set(fields).difference(fields_at(path, schemas))
        if not (release == FIRST and f"{path}.{field}".startswith(RETIRED))
    ]
    assert gone == []


def test_the_catalog_keeps_its_columns():
    now = python_names.catalog_columns()
    gone = [
        f"{table}.{column}"
        for promised in PROMISED.values()
        for table, columns in promised["catalog"].items()
        for column in set(columns).difference(now.get(table, ()))
    ]
    assert gone == []


def test_the_celery_task_keeps_its_name_and_queue():
    # Nothing connects: the one call that would is replaced.
    url = "redis://127.0.0.1/0"
    with patch.object(Celery, "send_task") as send:
        BrokerDispatch(url).wake(1)
    assert send.call_args.args == ("cubemill.offer",)
    assert celery_app(url).conf.task_default_queue == "cubemill"
