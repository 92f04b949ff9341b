"""A statement stops when it is cancelled or too slow, and a client that stalls or vanishes holds nothing."""

import socket
from contextlib import suppress

import psycopg
import pyarrow as pa
import pytest

from cubemill.app.postgres.reports import report_of
from cubemill.service.queries.answers import TimedOut
from tests.support import wire
from tests.support.client import ok
from tests.support.deployment import KEY, Deployment
from tests.support.faults import eventually
from tests.support.sales import sales
from tests.support.wire import Wire


class HeldQuery:
    """A query whose job waits until the rule is lifted."""

    def __init__(self, deployment):
        self._api, table = deployment.api, deployment.api.new_table(sales())
        self.rule = deployment.faults.add(table, "map", "hold", times=8)
        self.sql = f"SELECT region, count(*) FROM {table} GROUP BY region"
        self._earlier = self._running()

    def wait_for_job(self):
        self.rule.wait_for_hit()
        [job_id] = self._running() - self._earlier
        return job_id

    def _running(self):
        return {job["id"] for job in ok(self._api.get("/v1/jobs", params={"state": "running"}))["items"]}


def start(connection, sql):
    connection.pgconn.send_query(sql.encode())
    assert connection.pgconn.flush() == 0


def outcome(connection):
    [result] = iter(connection.pgconn.get_result, None)
    return result.error_field(psycopg.pq.DiagnosticField.SQLSTATE) or result.ntuples


def test_cancelling_stops_the_job_and_keeps_the_session(deployment):
    held = HeldQuery(deployment)
    with psycopg.connect(deployment.pg_url(), autocommit=True) as connection:
        start(connection, held.sql)
        job_id = held.wait_for_job()
        connection.cancel_safe()
        assert outcome(connection) == b"57014"
        deployment.api.finish(job_id, "cancelled")
        assert connection.execute("SHOW jit").fetchone() == ("off",)


def test_a_cancel_with_the_wrong_secret_does_nothing(embedded):
    held = HeldQuery(embedded)
    with psycopg.connect(embedded.pg_url(), autocommit=True) as connection:
        start(connection, held.sql)
        held.wait_for_job()
        with Wire.to(embedded.server.pg_port) as other:
            other.send(wire.opening(wire.CANCEL, connection.info.backend_pid.to_bytes(4), bytes(4)))
            assert other.replies() == []
        held.rule.lift()
        assert outcome(connection) == 4


def test_a_cancel_reaches_the_session_through_another_server(cluster):
    held = HeldQuery(cluster)
    with cluster.new_api("second-postgres") as second, Wire.to(cluster.server.pg_port) as client:
        key = dict(client.sign_in(KEY))["K"]
        client.send(wire.query(held.sql))
        job_id = held.wait_for_job()

        def is_cancelled():
            with Wire.to(second.pg_port) as other:
                other.send(wire.opening(wire.CANCEL, key))
                other.replies()
            return cluster.api.job(job_id)["state"] == "cancelled"

        # The broker may drop a message, as it does for a moment after an outage.
        eventually(is_cancelled)
        assert client.replies() == [("ERROR", "57014"), ("Z", b"I")]


def test_a_client_that_vanishes_frees_its_job(deployment):
    held = HeldQuery(deployment)
    with Wire.signed_in(deployment.pg_url()) as client:
        client.send(wire.query(held.sql))
        job_id = held.wait_for_job()
    deployment.api.finish(job_id, "cancelled")


def test_statement_timeout(embedded):
    with psycopg.connect(
        embedded.pg_url(), options="-c statement_timeout=200", autocommit=True
    ) as connection:
        with pytest.raises(psycopg.errors.QueryCanceled, match="statement timeout"):
            connection.execute(HeldQuery(embedded).sql)
        assert not connection.closed


def test_a_long_message_is_refused_before_it_is_read(embedded):
    with Wire.signed_in(embedded.pg_url()) as client:
        assert client.ask(b"Q" + (5 * 10**6).to_bytes(4)) == [("FATAL", "54000")]


def test_the_limits_on_idle_time_and_on_the_rate_of_queries(tmp_path):
    with Deployment(tmp_path, pg_port=0, max_pg_idle_seconds=0.2, max_request_rate=0.001) as deployment:
        explain = f"EXPLAIN SELECT count(*) FROM {deployment.api.new_table(sales())}"
        with Wire.to(deployment.server.pg_port) as client:
            client.sign_in(KEY, then=b"".join(map(wire.query, [explain, explain, "SHOW jit"])))
            assert [client.replies()[-2] for _ in range(3)] == [
                ("C", b"EXPLAIN\0"),
                ("ERROR", "53400"),
                ("C", b"SHOW\0"),
            ]
            assert client.replies() == [("FATAL", "57P05")]


def test_the_servers_own_time_limit_is_reported_as_a_cancel():
    assert report_of(TimedOut("Too slow."), None).sqlstate == "57014"


def test_a_cursor_whose_fetch_was_cancelled_does_not_pass_for_finished(embedded):
    table = embedded.api.new_table(pa.table({"line": ["x" * 1000] * 40_000}))
    with Wire.to(embedded.server.pg_port) as client:
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 18)
        key = dict(client.sign_in(KEY))["K"]
        client.ask(wire.query(f"DECLARE c CURSOR WITH HOLD FOR SELECT line FROM {table}"))
        client.send(wire.query("FETCH ALL c"))
        assert client.receive()[0] == b"T"
        with Wire.to(embedded.server.pg_port) as other:
            other.send(wire.opening(wire.CANCEL, key))
            other.replies()
        assert client.replies()[-2] == ("ERROR", "57014")
        assert client.ask(wire.query("FETCH ALL c"))[-2] == ("ERROR", "55000")


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"max_pg_connections": 1, "max_pg_stall_seconds": 2}
    with Deployment(tmp_path_factory.mktemp("strict"), pg_port=0, **limits) as deployment:
        yield deployment


def sign_in(deployment):
    """Waits for the only place, which the last client may not have given up yet."""

    def attempt():
        with suppress(ConnectionError):
            return Wire.signed_in(deployment.pg_url())

    return eventually(attempt)


def test_clients_that_stop_halfway_are_dropped(strict):
    with Wire.to(strict.server.pg_port) as silent, sign_in(strict) as halfway:
        assert halfway.ask(wire.query("SHOW jit")[:-3]) == [("FATAL", "08006")]
        assert silent.replies() == [("FATAL", "08006")]


def test_a_connection_past_the_limit_is_refused(strict):
    def is_refused():
        with Wire.to(strict.server.pg_port) as second, suppress(ConnectionError):
            return second.sign_in(KEY)[-1:] == [("FATAL", "53300")]

    with sign_in(strict) as first:
        # On a busy machine an attempt may meet the short limit on signing in first.
        eventually(is_refused)
        assert first.ask(wire.query("SHOW jit"))[-2] == ("C", b"SHOW\0")


def test_a_client_that_reads_nothing_gives_up_its_place(strict):
    rows = 40_000
    table = strict.api.new_table(pa.table({"line": ["x" * 1000] * rows}))
    with sign_in(strict) as stalled:
        stalled.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        stalled.send(wire.query(f"SELECT line FROM {table}"))
        assert stalled.receive()[0] == b"T"
        with sign_in(strict):
            replies = stalled.replies()
    assert {kind for kind, _ in replies} <= {"D"} and len(replies) < rows
