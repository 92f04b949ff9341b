"""Databases that are not set up as ours is: behind PgBouncer, without rights, oddly encoded, or old."""

import os
import shutil
import sqlite3
import uuid
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa

from cubemill.catalog import api_keys
from cubemill.catalog.database import Catalog
from cubemill.catalog.migrate import migrate
from cubemill.engine.errors import CubemillError, InvalidRequest
from stack.process import HOST, Server, free_port
from tests.support.needs import PGBOUNCER

IDLE_LIMIT = "SHOW idle_in_transaction_session_timeout"


class PgBouncer(Server):
    """In transaction mode, with one session that all its clients share."""

    name = "pgbouncer"

    def __init__(self, postgres):
        self._program = PGBOUNCER.path()
        super().__init__()
        self.port, self._postgres = free_port(), postgres
        (self.folder / "users").write_text(f'"cubemill" "{postgres.password}"\n')
        (self.folder / "settings.ini").write_text(
            f"[databases]\n* = host={HOST} port={postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = {HOST}\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = scram-sha-256\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 1\n"
        )
        if os.geteuid() == 0:
            self.user = "nobody"
            shutil.chown(self.folder, self.user)

    def url(self, direct):
        return direct.replace(f":{self._postgres.port}/", f":{self.port}/")

    def command(self):
        return [self._program, "settings.ini"]

    def is_ready(self):
        return self.listens_on(self.port)


@pytest.fixture
def postgres(backing):
    return backing.postgres


def run(url, *statements):
    with psycopg.connect(url, autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def encoded_database(postgres, encoding):
    name = f"db_{uuid.uuid4().hex}"
    run(postgres.url(), f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    return postgres.url(name)


def test_processes_share_a_session_of_pgbouncer_and_leave_nothing_in_it(postgres):
    with PgBouncer(postgres) as pooler:
        url = pooler.url(postgres.create_database())
        with closing(Catalog(url, 70)) as one, closing(Catalog(url, 80)) as other:
            migrate(one)
            migrate(other)
            # psycopg prepares a statement once it has run five times.
            for turn in range(20):
                catalog, limit = (one, "70s") if turn % 2 else (other, "80s")
                with catalog.write() as session:
                    api_keys.create(session, f"key {turn}", "read")
                    assert session.scalar(sa.text(IDLE_LIMIT)) == limit
                with catalog.read() as session:
                    assert len(api_keys.page(session)) == turn + 1
        with psycopg.connect(url, autocommit=True) as stranger:
            assert stranger.execute(IDLE_LIMIT).fetchone() == ("0",)
            assert stranger.execute("SELECT name FROM pg_prepared_statements").fetchall() == []


def test_a_direct_connection_prepares_its_statements(postgres):
    with closing(Catalog(postgres.create_database(), 70)) as catalog, catalog.write() as session:
        assert [session.scalar(sa.select(sa.literal(n))) for n in range(8)] == list(range(8))
        assert session.scalar(sa.text("SELECT count(*) FROM pg_prepared_statements")) == 1
        assert session.scalar(sa.text(IDLE_LIMIT)) == "70s"


@pytest.mark.parametrize("revoked", ["CREATE", "ALL"])
def test_missing_rights_are_named_with_the_grant_that_mends_them(postgres, revoked):
    owner, role = postgres.create_database(), f"role_{uuid.uuid4().hex}"
    run(owner, f"CREATE ROLE {role} LOGIN PASSWORD 'pw'", f"REVOKE {revoked} ON SCHEMA public FROM PUBLIC")
    with closing(Catalog(owner.replace(f"cubemill:{postgres.password}", f"{role}:pw"))) as catalog:
        with pytest.raises(CubemillError, match=r"lacks rights.*GRANT USAGE, CREATE ON SCHEMA public"):
            migrate(catalog)
        run(owner, f"GRANT USAGE, CREATE ON SCHEMA public TO {role}")
        migrate(catalog)


def test_sql_ascii_is_refused_unless_the_url_names_an_encoding(postgres):
    url = encoded_database(postgres, "SQL_ASCII")
    with closing(Catalog(url)) as catalog, pytest.raises(CubemillError, match=r"SQL_ASCII.*ENCODING 'UTF8'"):
        migrate(catalog)
    with closing(Catalog(f"{url}?client_encoding=utf8")) as catalog:
        catalog.check()


def test_a_database_in_another_encoding_refuses_only_the_text_that_it_cannot_hold(postgres):
    with closing(Catalog(encoded_database(postgres, "LATIN1"))) as catalog:
        with catalog.read() as session:
            assert session.scalar(sa.select(sa.literal("Gießen"))) == "Gießen"
        with pytest.raises(InvalidRequest, match=r"cannot hold this text.*LATIN1"), catalog.read() as session:
            session.scalar(sa.select(sa.literal("Βόλος")))


def test_an_old_sqlite_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    with pytest.raises(CubemillError, match=r"SQLite 3\.34\.1, and the catalog needs 3\.35"):
        Catalog(f"sqlite:///{tmp_path}/catalog")


def test_sqlite_syncs_in_full(tmp_path):
    with closing(Catalog(f"sqlite:///{tmp_path}/catalog")) as catalog, catalog.write() as session:
        assert session.scalar(sa.text("PRAGMA fullfsync")) == 1
