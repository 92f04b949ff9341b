"""Who may connect, and what they may then read."""

import socket
import sqlite3
import ssl
from contextlib import ExitStack, closing

import psutil
import psycopg
import pytest
import trustme

from cubemill.app.commands.serve import _bind_postgres
from cubemill.app.postgres.endpoint import MAX_SIGNING_IN
from cubemill.app.postgres.startup import tls_context
from cubemill.app.settings import load_settings
from cubemill.engine.errors import CubemillError
from stack.process import HOST
from tests.support import wire
from tests.support.client import ok, unique
from tests.support.deployment import KEY, Deployment
from tests.support.faults import eventually
from tests.support.sales import sales
from tests.support.wire import Wire


def test_any_api_key_is_a_password_until_it_is_revoked(deployment):
    key = deployment.api.new_key("read")
    with psycopg.connect(
        deployment.pg_url(key["secret"]), require_auth="scram-sha-256", user="Zoë"
    ) as connection:
        assert connection.execute("SHOW SESSION AUTHORIZATION").fetchone() == ("Zoë",)
        ok(deployment.api.delete(f"/v1/keys/{key['id']}"))
        with pytest.raises(psycopg.OperationalError, match="revoked"):
            connection.execute("SHOW jit")
    for password in (key["secret"], key["id"], KEY + "x"):
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            psycopg.connect(deployment.pg_url(password))


def test_a_scope_holds(deployment):
    api, rows = deployment.api, sales()
    table = api.new_table(rows)
    sql = f"SELECT region, shop, sum(amount) AS revenue FROM {table} GROUP BY CUBE (region, shop)"
    mine, other = api.new_cube(sql), api.new_cube(sql)
    scope = {"cubes": [mine], "where": {"region": ["north"]}}
    key = ok(api.post("/v1/keys", json={"name": unique("k"), "role": "read", "scope": scope}))["secret"]
    with psycopg.connect(deployment.pg_url(key), autocommit=True) as connection:
        total = sum(row["amount"] for row in rows.to_pylist() if row["region"] == "north")
        assert connection.execute(f"SELECT MEASURE(revenue) FROM cubes.{mine}").fetchall() == [(total,)]
        for source in (table, f"cubes.{other}"):
            query = f"SELECT region FROM {source} GROUP BY region"
            for refused in (query, f"EXPLAIN {query}", f"DECLARE c CURSOR WITH HOLD FOR {query}"):
                with pytest.raises((psycopg.errors.UndefinedTable, psycopg.errors.InsufficientPrivilege)):
                    connection.execute(refused)
        with (
            pytest.raises((psycopg.errors.UndefinedTable, psycopg.errors.InsufficientPrivilege)),
            connection.cursor().copy(f"COPY {table} TO STDOUT"),
        ):
            pass


def test_settings_can_be_given_on_connecting(embedded):
    options = r"-c TimeZone=Asia/Tokyo --statement-timeout=5min -cmy.note=a\ b"
    with psycopg.connect(embedded.pg_url(), options=options, application_name="report") as connection:
        connection.execute("SET TIME ZONE 'UTC'; RESET ALL")
        names = ("timezone", "statement_timeout", "my.note", "application_name")
        shown = [connection.execute(f"SHOW {name}").fetchone()[0] for name in names]
    assert shown == ["Asia/Tokyo", "5min", "a b", "report"]
    with pytest.raises(psycopg.OperationalError, match='invalid value for parameter "TimeZone"'):
        psycopg.connect(embedded.pg_url(), options="-c TimeZone=Nowhere")


def test_encryption_is_declined_and_a_later_protocol_negotiated_down(embedded):
    with Wire.to(embedded.server.pg_port) as client:
        for request in (wire.GSS_REQUEST, wire.TLS_REQUEST):
            client.send(request)
            assert client.read(1) == b"N"
        client.send(wire.startup(minor=2, user="u", **{"_pq_.new": "1"}))
        assert client.replies(until=b"R")[0] == ("v", b"\0\3\0\0\0\0\0\1_pq_.new\0")
    with psycopg.connect(embedded.pg_url(), max_protocol_version="latest") as connection:
        assert connection.pgconn.full_protocol_version == 30000


@pytest.mark.parametrize(
    ("sent", "sqlstate"),
    [
        (b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n", "08P01"),
        (wire.opening(2 << 16), "0A000"),
        (wire.startup(), "28000"),
        (wire.startup(user="u") + wire.query("SHOW jit"), "08P01"),
        (wire.startup(user="u") + b"p" + (10**6).to_bytes(4), "08P01"),
        (wire.startup(user="u") + wire.message(b"p", KEY), "08P01"),
    ],
)
def test_a_client_that_does_not_sign_in_is_told_why_and_dropped(embedded, sent, sqlstate):
    with Wire.to(embedded.server.pg_port) as client:
        client.send(sent)
        assert [each for each in client.replies() if each[0] != "R"] == [("FATAL", sqlstate)]


def test_clients_with_no_key_do_not_keep_out_one_that_has(embedded):
    with ExitStack() as held:
        waiting = []
        for _ in range(MAX_SIGNING_IN):
            waiting.append(client := held.enter_context(Wire.to(embedded.server.pg_port)))
            client.send(wire.TLS_REQUEST)
            assert client.read(1) == b"N"
        psycopg.connect(embedded.pg_url()).close()
        assert waiting[0].replies() == [("FATAL", "53300")]


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """It has TLS, and no key at first."""
    folder, authority = tmp_path_factory.mktemp("secure"), trustme.CA()
    issued = authority.issue_cert(HOST)
    authority.cert_pem.write_to_path(folder / "authority.pem")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    files = {"pg_tls_cert": folder / "cert.pem", "pg_tls_key": folder / "key.pem"}
    with Deployment(folder, api_key="", pg_port=0, **files) as deployment:
        yield deployment


def test_tls_from_an_open_server_to_one_with_old_and_new_keys(secure):
    def connect(key, **options):
        authority = secure.folder / "authority.pem"
        return psycopg.connect(secure.pg_url(key), sslmode="verify-full", sslrootcert=authority, **options)

    listening = [each.laddr for each in psutil.Process(secure.server.pid).net_connections() if not each.raddr]
    assert sorted(listening) == sorted([(HOST, secure.server.port), (HOST, secure.server.pg_port)])
    with connect("", require_auth="none", autocommit=True) as anyone:
        assert anyone.pgconn.ssl_in_use
        assert anyone.execute("SHOW jit").fetchone() == ("off",)
        key = secure.api.new_key("admin")["secret"]
        with pytest.raises(psycopg.OperationalError, match="now needs an API key"):
            anyone.execute("SHOW jit")
    connect(key, require_auth="scram-sha-256").close()
    with pytest.raises(psycopg.OperationalError, match="needs TLS"):
        psycopg.connect(secure.pg_url(key), sslmode="disable")

    # A key that an earlier release made has no verifier.
    with closing(sqlite3.connect(secure.folder / "home/catalog.sqlite", timeout=30)) as catalog, catalog:
        catalog.execute("DELETE FROM scram_verifiers")
    with connect(key, require_auth="password") as last:
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            connect(key + "x")
        secure.server.restart()
        with pytest.raises(psycopg.OperationalError):
            last.execute("SHOW jit")
    assert key not in secure.logs() and "Traceback" not in secure.logs()


def test_bytes_sent_before_tls_has_begun_are_refused(secure):
    with Wire.to(secure.server.pg_port) as client:
        client.send(wire.TLS_REQUEST + wire.startup(user="u"))
        assert client.replies() == [("FATAL", "08P01")]


def test_a_failed_handshake_frees_its_socket(secure):
    with Wire.to(secure.server.pg_port) as client:
        client.send(wire.TLS_REQUEST)
        assert client.read(1) == b"S"
        with pytest.raises(ssl.SSLCertVerificationError):
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_socket(client.socket.dup(), server_hostname=HOST)
    server = psutil.Process(secure.server.pid)
    eventually(
        lambda: [each.laddr.port for each in server.net_connections()].count(secure.server.pg_port) == 1
    )
    assert "Traceback" not in secure.logs()


@pytest.mark.parametrize("setting", ["pg_tls_cert", "pg_tls_key"])
def test_a_bad_certificate_is_named_at_the_start(tmp_path, setting):
    with pytest.raises(CubemillError, match="CUBEMILL_PG_TLS_CERT"):
        tls_context(load_settings(**{setting: tmp_path / "missing.pem"}))


def test_a_taken_port_is_an_error_only_if_it_was_asked_for():
    with socket.create_server((HOST, 0)) as other:
        port = other.getsockname()[1]
        assert _bind_postgres(load_settings(host=HOST), spare=port) is None
        with pytest.raises(CubemillError, match="Try another --pg-port"):
            _bind_postgres(load_settings(host=HOST, pg_port=port), spare=None)
