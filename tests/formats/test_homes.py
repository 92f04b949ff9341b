"""Between them, the stored homes hold every format at its current version. None names a machine."""

import re
import sqlite3
import struct
import tarfile
from contextlib import closing
from importlib import import_module

import pytest

from cubemill.catalog.api_keys import SCOPE_FORMAT
from cubemill.engine.query.model import STATE_FORMAT
from cubemill.engine.record import Record
from cubemill.engine.storage.checksummed import TRAILER_FORMAT
from cubemill.service.advice import entries
from tests.formats.restored import unpack
from tests.formats.storing import HOMES, WORKER

NAMES = [path.name.removesuffix(".tar.xz") for path in sorted(HOMES.iterdir())]
ABSOLUTE_PATH = re.compile(rb"/(tmp|home|root|work|Users|var|usr|opt|mnt|private)/|file:/|[A-Z]:\\+Users")
# For each format, a table and a column of JSON, and a pattern for the path to its version there.
PLACES = {
    "Batch": ("batches", "record", "$.format"),
    "TextCodes": ("batches", "record", "$.codes.format"),
    "MaskDelta": ("mask_deltas", "record", "$.format"),
    "Mask": ("masks", "record", "$.format"),
    "KeyRun": ("key_runs", "record", "$.format"),
    "Layout": ("jobs", "result", "$.layout.format"),
    "Plan": ("jobs", "plan", "$.format"),
    "ShuffleFile": ("tasks", "output", "$.shuffle*.format"),
    "Result": ("jobs", "result", "$.format"),
    "Manifest": ("manifests", "record", "$.format"),
    "CubeIndex": ("manifests", "record", "$.index.format"),
    "Erasure": ("deletions", "erasure", "$.format"),
    "aggregate states": ("manifests", "record", "*state_format*"),
    "scope": ("api_keys", "scope", "$.format"),
}


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("homes")
    for name in NAMES:
        unpack(name, folder / name)
    return folder


def current_versions():
    """Any record with a numbered `format` is found, so a new one cannot be forgotten."""
    import_module("cubemill.app.api")
    records = [Record]
    for each in records:
        records.extend(each.__subclasses__())
    formats = {each.__name__: each.model_fields.get("format") for each in records}
    return {name: field.default for name, field in formats.items() if field and field.annotation is int} | {
        "aggregate states": STATE_FORMAT,
        "scope": SCOPE_FORMAT,
        "query log": entries.FORMAT,
        "trailer": TRAILER_FORMAT,
    }


def stored_versions(home):
    """Read without the product's code, which gives a missing version its default."""
    found = set()
    with closing(sqlite3.connect(home / "catalog.sqlite")) as catalog:

        def has(table, column):
            return column in [row[1] for row in catalog.execute(f"PRAGMA table_info({table})")]

        for name, (table, column, path) in PLACES.items():
            if has(table, column):
                sql = f"SELECT atom FROM {table}, json_tree({table}.{column}) WHERE fullkey GLOB ?"
                found |= {(name, version) for (version,) in catalog.execute(sql, [path])}
        if has("query_log", "format"):
            found |= {
                ("query log", version) for (version,) in catalog.execute("SELECT format FROM query_log")
            }
    for path in (home / "store").rglob("*.parquet"):
        version, _, mark, _ = struct.unpack("<IQ8s8s", path.read_bytes()[-28:])
        if mark == b"CUBEMILL":
            found.add(("trailer", version))
    return found


def test_every_format_s_current_version_is_in_a_home(homes):
    stored = set().union(*(stored_versions(homes / name) for name in NAMES))
    assert set(current_versions().items()) - stored == set(), "Add a home: see tests/formats/storing.py."


def test_the_first_release_s_home_alone_would_not_do(homes):
    lacking = dict(set(current_versions().items()) - stored_versions(homes / "f45bc7e"))
    assert lacking.keys() == current_versions().keys() - {"Mask"}


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_home_names_no_machine(name, homes):
    with tarfile.open(HOMES / f"{name}.tar.xz") as archive:
        assert {(entry.uid, entry.gid, entry.uname, entry.gname) for entry in archive} == {(0, 0, "", "")}
    # The catalog is one of these files, so this reads its every column, and its free pages too.
    files = [path for path in (homes / name).rglob("*") if path.is_file()]
    assert [path for path in files if ABSOLUTE_PATH.search(path.read_bytes())] == []
    with closing(sqlite3.connect(homes / name / "catalog.sqlite")) as catalog:
        assert catalog.execute("SELECT * FROM workers").fetchall() == []
        assert catalog.execute("SELECT DISTINCT worker_name FROM attempts").fetchall() == [(WORKER,)]
