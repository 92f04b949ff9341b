"""Store a home with this checkout's code.

    python -m tests.formats.storing NAME MODULE

MODULE is one in this folder, whose `fill` is given a running deployment. Add a home whenever a stored format
gets a new version, and never remake one that has been released.
"""

import json
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing
from importlib import import_module
from pathlib import Path

from tests.formats.contents import LASTING
from tests.support.deployment import Deployment

HOMES = Path(__file__).with_name("homes")
WORKER = "local"


def store(name, fill):
    """Whatever `fill` returns is kept as `handed-out.json`, and what it writes to the import root too."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder) / "home"
        with Deployment(Path(folder), api_key="", name=WORKER, **LASTING) as deployment:
            (home / "handed-out.json").write_text(json.dumps(fill(deployment)))
            deployment.server.stop()
        deployment.imports.rename(home / "imports")
        with closing(sqlite3.connect(home / "catalog.sqlite", isolation_level=None)) as catalog:
            # These name the machine.
            catalog.executescript(
                "DELETE FROM workers; DELETE FROM servers;"
                f"UPDATE attempts SET worker_name = '{WORKER}'; VACUUM"
            )
        with tarfile.open(HOMES / f"{name}.tar.xz", "x:xz") as archive:
            for part in ("catalog.sqlite", "store", "imports", "handed-out.json"):
                archive.add(home / part, part, filter=_without_owner)


def _without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    store(sys.argv[1], import_module(f"tests.formats.{sys.argv[2]}").fill)
