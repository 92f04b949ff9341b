"""Decide where each test runs.

Under `pytest -n`, tests that share servers stay in one process, so that each set starts once. Of the tests
that run in both modes, `make test` gives a cluster only the first of each folder. The others are slow.
"""

import gc
import os
from pathlib import Path

import pytest

from tests.support.servers import SeaweedFS

pytest_plugins = ["tests.support.fixtures", "tests.support.needs"]

TESTS = Path(__file__).parent
# Tests in these folders name the shared servers, as a fixture or as the parameter that chooses one.
SHARE_SERVERS = ("app", "catalog", "engine", "formats", "service", "workers")
KEEP_SERVERS = ("cluster", "embedded")
# Groups are handed out in this order. The rest are short, so no process ends long before the others.
LONGEST_FIRST = [
    "cluster",
    "embedded",
    "browser",
    "service",
    "manual",
    "stack",
    "bench",
    "exactness",
    "engine",
]


@pytest.fixture(scope="session")
def seaweedfs():
    """Shared, because a new one holds up writes for its first 15 s."""
    with SeaweedFS() as running:
        yield running


@pytest.fixture(scope="session", autouse=True)
def no_syncs():
    """Tests end processes, never the machine. A synced file is slow to write, and slower still to delete."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield


# xdist and `-m` read the marks in hooks of their own.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    _mark_repeats_on_a_cluster(items)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))
    if hasattr(config, "workerinput"):
        items.sort(key=_turn)


def pytest_collection_finish():
    # What has been imported and collected lives for good, so the collector need not scan it again.
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    """Stop a group's servers with its last test. Left idle, they would take CPU until the run ends."""
    group = _group(item)
    if (
        hasattr(item.config, "workerinput")
        and group in KEEP_SERVERS
        and nextitem
        and _group(nextitem) != group
    ):
        # With no test to follow, pytest ends every fixture.
        return item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
    return None


def _mark_repeats_on_a_cluster(items):
    covered = set()
    for item in items:
        if "cluster" in _choices(item) and not item.get_closest_marker("slow"):
            if item.path.parent in covered:
                item.add_marker(pytest.mark.slow)
            covered.add(item.path.parent)


def _choices(item):
    chosen = item.callspec.params.values() if hasattr(item, "callspec") else ()
    return {value for value in chosen if isinstance(value, str)}


def _turn(item):
    kind = _group(item).partition("-")[0]
    return LONGEST_FIRST.index(kind) if kind in LONGEST_FIRST else len(LONGEST_FIRST)


def _group(item):
    folder = item.path.relative_to(TESTS).parts[0]
    names = {*item.fixturenames, *_choices(item)}
    if folder in SHARE_SERVERS:
        if names & {"cluster", "backing", "postgres", "seaweedfs", "s3"}:
            return "cluster"
        if names & {"embedded", "small_embedded"}:
            return "embedded"
    if folder in ("app", "catalog", "formats", "workers"):
        folder = "service"
    return folder if folder == "browser" else f"{folder}-{item.path.stem}"
