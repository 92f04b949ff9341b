import importlib
import json
import pkgutil
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

import cubemill.catalog
from cubemill.catalog import (
    syncs,  # noqa: F401
    tables,
)
from cubemill.catalog.database import Catalog
from cubemill.catalog.errors import CatalogFull
from cubemill.catalog.migrate import migrate
from cubemill.catalog.models import Base, CubeRow, ExecutionState, JobRow, new_id, now
from cubemill.catalog.records import parse
from cubemill.engine.errors import CubemillError, NewerFormat
from cubemill.engine.metadata.tables import Batch


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/catalog.sqlite"
    return request.getfixturevalue("backing").postgres.create_database()


@pytest.fixture
def catalog(url):
    with closing(Catalog(url)) as catalog:
        migrate(catalog)
        yield catalog


def test_the_migrations_make_what_the_models_describe(catalog):
    for module in pkgutil.iter_modules(cubemill.catalog.__path__, "cubemill.catalog."):
        importlib.import_module(module.name)
    with catalog.read() as session:
        assert compare_metadata(MigrationContext.configure(session.connection()), Base.metadata) == []


@pytest.mark.slow
def test_processes_that_start_together_migrate_once(url):
    script = f"from {migrate.__module__} import *; print(flush=True); input(); migrate(Catalog({url!r}))"
    with ExitStack() as stack:
        command, pipe = [sys.executable, "-c", script], subprocess.PIPE
        processes = [
            stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0))
            for _ in range(3)
        ]
        for process in processes:
            process.stdout.readline()
        for process in processes:
            process.stdin.write(b"go\n")
    assert [process.returncode for process in processes] == [0, 0, 0]
    with closing(Catalog(url)) as catalog, catalog.read() as session:
        assert session.scalar(sa.text("SELECT count(*) FROM alembic_version")) == 1


def test_a_catalog_of_a_later_release_is_refused(catalog):
    with catalog.write() as session:
        session.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(CubemillError, match="Upgrade Cubemill"):
        migrate(catalog)


@pytest.mark.parametrize("extra", [{}, {"added_later": 1}])
def test_a_record_of_a_later_format_is_refused(extra):
    record = {
        "format": 99,
        "key": "k",
        "bytes": 0,
        "columns": [],
        "row_groups": [],
        "statistics": {},
        **extra,
    }
    with pytest.raises(NewerFormat):
        parse(Batch, json.dumps(record))


@pytest.mark.parametrize(
    "states",
    [(ExecutionState.QUEUED, ExecutionState.RUNNING), (ExecutionState.PENDING, ExecutionState.PENDING)],
)
def test_the_database_allows_a_cube_one_active_and_one_pending_job(catalog, states):
    def add_job(state):
        with catalog.write() as session:
            session.add(JobRow(id=new_id(), state=state, cube_id="c", created_at=now(), turn=now()))

    with catalog.write() as session:
        session.add(CubeRow(id="c", name="c", request="", shape="", version=0))
    for state in (ExecutionState.FAILED, ExecutionState.FAILED, states[0]):
        add_job(state)
    with pytest.raises(sa.exc.IntegrityError):
        add_job(states[1])


def test_only_durable_transactions_sync_sqlite(tmp_path):
    normal, full = 1, 2
    with closing(Catalog(f"sqlite:///{tmp_path}/catalog.sqlite")) as catalog:
        for durable, expected in ((False, normal), (True, full), (False, normal)):
            with catalog.write(durable=durable) as session:
                assert session.scalar(sa.text("PRAGMA synchronous")) == expected


def test_a_failed_transaction_leaves_nothing_even_after_a_read(catalog):
    with catalog.read() as session:
        assert tables.everything(session) == []
    with pytest.raises(InterruptedError), catalog.write() as session:
        tables.lock_or_create(session, "t")
        raise InterruptedError
    with catalog.read() as session:
        assert tables.everything(session) == []


def test_a_full_catalog_is_a_clear_error(tmp_path):
    with closing(Catalog(f"sqlite:///{tmp_path}/catalog.sqlite")) as catalog:
        migrate(catalog)
        with pytest.raises(CatalogFull, match="Free some space"), catalog.write() as session:
            session.execute(sa.text("PRAGMA max_page_count = 1"))
            tables.lock_or_create(session, "t" * 100_000)
