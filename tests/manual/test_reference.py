"""The manual's reference tables, against the code that they describe."""

import re

import pytest

from cubemill.app.settings import Settings
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.ingest import Expectations, try_batch
from cubemill.engine.metadata.index import CubeIndex
from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.metadata.tables import Batch, KeyRun, Mask, MaskDelta, TextCodes
from cubemill.engine.plan.plan import Plan
from tests.manual import reading_options
from tests.manual.markdown import ROOT

LOADING = reading_options.PAGE.read_text()
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text()


def test_the_table_of_reading_options_is_current():
    assert reading_options.with_current_table(LOADING) == LOADING, (
        "Run `python -m tests.manual.reading_options`."
    )


def test_a_stale_table_of_reading_options_is_rewritten():
    stale = re.sub(r"\| `encoding` \| Text .*\n", "", LOADING)

    assert stale != LOADING
    assert reading_options.with_current_table(stale) == LOADING


def inferred_types():
    section = LOADING.partition("## How types are inferred")[2].partition("\n#")[0]
    rows = re.findall(r"^\| `(.+?)` \| (.+) \|$", section, re.MULTILINE)
    assert rows
    return [(value, kind) for kind, examples in rows for value in re.findall("`(.+?)`", examples)]


@pytest.mark.parametrize(("value", "kind"), inferred_types())
def test_a_value_gets_the_type_that_the_page_gives(tmp_path, value, kind):
    (tmp_path / "file").write_text(f'label,value\na,"{value}"\n')

    assert try_batch(tmp_path / "file", Expectations()).columns[1].type == kind


def test_every_setting_has_a_row():
    pages = (ROOT / "docs/settings.md").read_text() + (ROOT / "docs/limits.md").read_text()
    listed = re.findall(r"^\| `CUBEMILL_(\w+)` \|", pages, re.MULTILINE)

    assert sorted(name.lower() for name in listed) == sorted(Settings.model_fields)


def test_the_stored_formats_have_the_versions_of_the_code():
    records = {
        "Batch": Batch,
        "Text codes": TextCodes,
        "Mask delta": MaskDelta,
        "Mask": Mask,
        "Key run": KeyRun,
        "Layout": Layout,
        "Plan": Plan,
        "Shuffle file": ShuffleFile,
        "Result": Result,
        "Manifest": Manifest,
        "Index": CubeIndex,
    }
    listed = re.findall(r"^\| ([\w ]+) \| (\d+) \| `", ARCHITECTURE, re.MULTILINE)

    assert dict(listed) == {name: str(kind.model_fields["format"].default) for name, kind in records.items()}


def test_the_paths_that_the_architecture_names_exist():
    package = ROOT / "src/cubemill"
    paths = set(re.findall(r"`([\w/]+(?:/|\.py))`", ARCHITECTURE))
    known = [str(path) + "/" * path.is_dir() for path in (*package.rglob("*"), package)]
    assert paths

    assert [
        path
        for path in sorted(paths)
        if not (ROOT / path).exists() and not any(each.endswith(f"/{path}") for each in known)
    ] == []
