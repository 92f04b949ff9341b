"""Under `pytest -n`, tests that share servers stay in one process, so that each set starts once."""

from pathlib import Path

import pytest

TESTS = Path(__file__).parent


# xdist reads the marks in a hook of its own.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))


def _group(item):
    folder = item.path.relative_to(TESTS).parts[0]
    if folder == "service":
        chosen = item.callspec.params.values() if hasattr(item, "callspec") else ()
        names = {*item.fixturenames, *(value for value in chosen if isinstance(value, str))}
        if names & {"cluster", "backing", "postgres"}:
            return "cluster"
        if "embedded" in names:
            return "embedded"
    return folder if folder == "browser" else f"{folder}-{item.path.stem}"
