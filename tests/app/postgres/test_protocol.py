"""The same messages go to the endpoint and to Postgres, and the replies must be the same."""

import pyarrow as pa
import pytest

from cubemill.app.postgres.session.portals import MAX_PORTALS
from cubemill.app.postgres.session.results import STEP_ROWS
from tests.support.wire import FLUSH, SYNC, Wire, bind, close, describe, execute, message, parse, query

ROWS = "SELECT n, word FROM {t} ORDER BY n"
WORDS = ["one", None, "three", "naïve", ""]
MOVES = [
    *("NEXT", "2", "0", "PRIOR", "BACKWARD 9", "0", "FORWARD ALL", "NEXT", "BACKWARD 2", "FIRST", "LAST"),
    *("ABSOLUTE 2", "ABSOLUTE -2", "ABSOLUTE 9", "PRIOR", "ABSOLUTE -9", "RELATIVE 3", "RELATIVE -1"),
    *("RELATIVE 0", "RELATIVE 9", "BACKWARD ALL", "5", "0", "-2", "ABSOLUTE 0", "BACKWARD -2", "ALL"),
]

SCRIPTS = {
    "empty and several": ["", " ; -- nothing", f"{ROWS}; SHOW DateStyle;; SET work_mem = '8MB' /* ; */"],
    "an error ends a message": ["SET TIME ZONE 'Asia/Tokyo'; SHOW nope; SHOW jit", "SHOW timezone"],
    "a syntax error keeps all from running": ["SET application_name = 'a'; SHOW", "SHOW application_name"],
    "settings": [
        "SET application_name TO 'it''s; me'",
        "SET SESSION TIME ZONE 'america/new_york'",
        "SET statement_timeout = 120000; SHOW statement_timeout",
        "SET search_path TO public, 'My schema'; SHOW search_path",
        "SET my.own = Word; SHOW my.own",
        "SET NAMES 'utf8'; SET DateStyle = ISO; SET extra_float_digits = 3",
        "SHOW TRANSACTION ISOLATION LEVEL",
        "SHOW TIME ZONE",
        "RESET application_name",
        "SET LOCAL application_name = 'lost'",
        "SET timezone = 'Mars/Olympus'",
        "SET nope = 1",
        "SET server_version = '1'",
        "RESET ALL",
    ],
    "transactions": [
        "COMMIT",
        "SAVEPOINT a",
        "START TRANSACTION READ ONLY, ISOLATION LEVEL READ COMMITTED",
        "BEGIN",
        "SET application_name = 'kept'; SET LOCAL TIME ZONE 'Asia/Tokyo'",
        "SAVEPOINT a; SET application_name = 'undone'; SAVEPOINT b",
        "SHOW nope",
        "SHOW jit",
        "RELEASE b",
        "ROLLBACK TO SAVEPOINT a",
        "RELEASE b",
        "ROLLBACK TO a; RELEASE SAVEPOINT a; COMMIT AND CHAIN",
        "SET application_name = 'undone'; DISCARD ALL",
        "END",
        "SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; UNLISTEN *; DISCARD SEQUENCES; DISCARD TEMPORARY",
        "DISCARD ALL",
    ],
    "writes": [
        "SET default_transaction_read_only = on; RESET ALL; BEGIN READ ONLY; INSERT INTO {t} VALUES (9, 'x')",
        "ROLLBACK; BEGIN READ ONLY; CREATE TEMP TABLE probe (a int)",
        "ROLLBACK; BEGIN READ ONLY; DROP TABLE {t}",
        "ROLLBACK",
    ],
    "a cursor moves": [
        f"BEGIN; DECLARE c SCROLL CURSOR FOR {ROWS}",
        *(f"FETCH {move} FROM c" for move in MOVES),
        "MOVE FIRST IN c; MOVE 2 c; FETCH c; MOVE ALL c; CLOSE c; FETCH c",
    ],
    "cursors end with their transactions": [
        f"DECLARE c CURSOR FOR {ROWS}",
        f"BEGIN; DECLARE held BINARY CURSOR WITH HOLD FOR {ROWS}; DECLARE c CURSOR FOR {ROWS}; COMMIT",
        "FETCH c",
        "FETCH 2 held",
        f"BEGIN; SAVEPOINT s; DECLARE c CURSOR WITH HOLD FOR {ROWS}; ROLLBACK TO s; FETCH c",
        f"ROLLBACK; DECLARE held CURSOR WITH HOLD FOR {ROWS}",
        "FETCH held; CLOSE ALL; FETCH held",
    ],
    "prepared by name": [
        "PREPARE p (int, text) AS SELECT n FROM {t} WHERE n > $1 AND word <> $2 ORDER BY n",
        "EXECUTE p (1 + 1, 'three')",
        "EXECUTE p (1)",
        "PREPARE p AS SELECT 1",
        "DEALLOCATE p; DEALLOCATE ALL; EXECUTE p",
    ],
    "copy": [
        f"COPY ({ROWS}) TO STDOUT (FORMAT csv, HEADER)",
        f"COPY ({ROWS}) TO STDOUT (FORMAT binary)",
        f"COPY ({ROWS} LIMIT 0) TO STDOUT (FORMAT binary)",
        "COPY {t} (word) TO STDOUT",
    ],
}

FILTER = "SELECT n, word FROM {t} WHERE n >= $1 ORDER BY n"


def extended_script(table):
    rows, filtered = ROWS.format(t=table), FILTER.format(t=table)
    return [
        [parse(filtered, "s"), describe(b"S", "s"), SYNC],
        [bind([b"4"], "s"), describe(b"P"), execute(), SYNC],
        [bind([(4).to_bytes(4)], "s", formats=[1], results=[1, 0]), describe(b"P"), execute(), SYNC],
        [parse(filtered, oids=[21]), describe(b"S"), bind([None]), execute(), SYNC],
        [parse(""), describe(b"S"), bind(), describe(b"P"), execute(), SYNC],
        [parse("SHOW jit"), describe(b"S"), bind(results=[1]), execute(), SYNC],
        # Each of these fails, and what follows it is skipped.
        [parse(rows, "s"), bind(), execute(), SYNC],
        [parse("SHOW jit; SHOW jit"), SYNC],
        [bind([], "s"), execute(), SYNC],
        [bind([b"1"], "s", formats=[1, 1]), SYNC],
        [bind([b"1"], "s", results=[0, 0, 0]), SYNC],
        [bind([b"\xff"], "s"), SYNC],
        [bind([], "nope"), query("SHOW jit"), SYNC],
        [describe(b"P", "nope"), SYNC],
        [close(b"P", "nope"), close(b"S", "nope"), message(b"d", b"ignored"), SYNC],
        # A portal outlives Sync only in a transaction.
        [bind([b"1"], "s", "p"), execute("p", 2), SYNC],
        [execute("p", 2), SYNC],
        [query("BEGIN")],
        [bind([b"2"], "s", "p"), execute("p", 2), SYNC],
        [execute("p", 2), execute("p", 2), execute("p"), SYNC],
        [parse(f"DECLARE c CURSOR FOR {filtered}"), bind([b"3"]), describe(b"P"), execute(), SYNC],
        [describe(b"P", "c"), parse("FETCH 2 c"), bind(results=[1]), describe(b"P"), execute(), SYNC],
        [execute("c"), close(b"P", "c"), execute("c"), SYNC],
        [bind([b"1"], "s"), SYNC],
        [parse("ROLLBACK"), bind(), execute(), close(b"S", "s"), describe(b"S", "s"), SYNC],
    ]


@pytest.fixture(scope="module")
def table(shared_embedded, oracle):
    name = shared_embedded.api.new_table(pa.table({"n": pa.array(range(1, 6), pa.int32()), "word": WORDS}))
    oracle.execute(f"CREATE TABLE {name} (n int, word text)")
    oracle.cursor().executemany(f"INSERT INTO {name} VALUES (%s, %s)", list(enumerate(WORDS, 1)))
    oracle.execute(f"ALTER DATABASE {oracle.info.dbname} SET jit = off")
    oracle.execute(f"ALTER DATABASE {oracle.info.dbname} SET timezone = 'UTC'")
    return name


def in_any_order_of_settings(replies):
    return [each for each in replies if each[0] != "S"], sorted(each for each in replies if each[0] == "S")


def check_same_replies(steps, url, oracle_url):
    with Wire.signed_in(url) as ours, Wire.signed_in(oracle_url) as theirs:
        for messages in steps:
            found, expected = (in_any_order_of_settings(each.ask(*messages)) for each in (ours, theirs))
            assert found == expected, messages


@pytest.mark.parametrize("name", SCRIPTS)
def test_simple_protocol(embedded, oracle_url, table, name):
    check_same_replies([[query(sql.format(t=table))] for sql in SCRIPTS[name]], embedded.pg_url(), oracle_url)


def test_extended_protocol(embedded, oracle_url, table):
    check_same_replies(extended_script(table), embedded.pg_url(), oracle_url)


def test_flush_sends_replies_before_sync(embedded):
    with Wire.signed_in(embedded.pg_url()) as wire:
        wire.send(parse("SHOW jit"), describe(b"S"), FLUSH)
        assert [kind for kind, _ in wire.replies(until=b"T")] == ["1", "t", "T"]


def test_a_cursor_crosses_batches_in_both_directions(deployment):
    count = 9 * STEP_ROWS
    table = deployment.api.new_table(pa.table({"n": range(count)}))

    def fetch(move):
        return [int(body[6:]) for kind, body in wire.ask(query(f"FETCH {move} c")) if kind == "D"]

    with Wire.signed_in(deployment.pg_url()) as wire:
        wire.ask(query(f"BEGIN; DECLARE c CURSOR FOR SELECT n FROM {table} ORDER BY n"))
        assert fetch(STEP_ROWS + 5) + fetch("ALL") == list(range(count))
        assert fetch(f"BACKWARD {STEP_ROWS + 5}") == list(range(count - 1, count - STEP_ROWS - 6, -1))
        assert fetch("ABSOLUTE 3") + fetch(2) == [2, 3, 4]


@pytest.mark.parametrize(
    ("sql", "sqlstate"),
    [
        ("SET client_encoding = 'LATIN1'", "22023"),
        ("SET DateStyle = 'German'", "22023"),
        ("SET DateStyle = 'ISO, DMY'", "22023"),
        ("SET standard_conforming_strings = off", "22023"),
        ("SET TIME ZONE 5.5", "22023"),
        ("SET ROLE admin", "22023"),
        ("SET cubemill.rout = off", "42704"),
        ("BEGIN READ WRITE; DELETE FROM t", "25006"),
        ("COPY t FROM STDIN", "25006"),
        ("COPY t TO 'file'", "42501"),
        ("LISTEN news", "0A000"),
        ("EXPLAIN ANALYZE SELECT 1", "0A000"),
        ("EXPLAIN (FORMAT json) SELECT 1", "0A000"),
        pytest.param("BEGIN;" + "SAVEPOINT s;" * 1001, "54000", id="savepoints"),
        pytest.param("".join(f"SET my.s{n} = 1;" for n in range(101)), "54000", id="settings"),
    ],
)
def test_what_would_be_misread_or_unbounded_is_refused(embedded, sql, sqlstate):
    with Wire.signed_in(embedded.pg_url()) as wire:
        assert wire.ask(query(sql))[-2] == ("ERROR", sqlstate)


def test_portals_are_bounded(embedded):
    with Wire.signed_in(embedded.pg_url()) as wire:
        binds = [bind(portal=f"p{number}") for number in range(MAX_PORTALS + 1)]
        replies = wire.ask(parse("SHOW jit"), *binds, SYNC)
        assert replies[1:-1] == [("2", b"")] * MAX_PORTALS + [("ERROR", "54000")]


@pytest.mark.parametrize(
    "zone", ["5", "-3", "'UTC+3'", "'GMT-02:00'", "'+04:00'", "INTERVAL '-08:00' HOUR TO MINUTE"]
)
def test_an_offset_has_the_sign_that_postgres_gives_it(embedded, oracle_url, zone):
    sql = f"SET TIME ZONE {zone}; SELECT TIMESTAMPTZ '2024-01-01 00:00:00+00'"
    with Wire.signed_in(embedded.pg_url()) as ours, Wire.signed_in(oracle_url) as theirs:
        found, expected = (
            [each for each in wire.ask(query(sql)) if each[0] == "D"] for wire in (ours, theirs)
        )
    assert found == expected != []


def test_a_stricter_isolation_level_is_not_claimed(embedded):
    with Wire.signed_in(embedded.pg_url()) as wire:
        replies = wire.ask(query("BEGIN ISOLATION LEVEL SERIALIZABLE; SHOW transaction_isolation"))
    assert replies[0] == ("WARNING", "01000")
    assert replies[3][1].endswith(b"read committed")
