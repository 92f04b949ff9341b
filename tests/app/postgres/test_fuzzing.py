"""Whatever a client sends, the answer is a reply or an error with a SQLSTATE, and never a fault of ours."""

from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.protocol import frontend, scram
from cubemill.app.postgres.session.parser import parse_commands
from cubemill.app.postgres.startup import asked_settings
from cubemill.app.postgres.values.parameters import decode
from tests.support import wire
from tests.support.examples import examples
from tests.support.wire import SYNC, Wire

VALID = [
    wire.query("BEGIN; SAVEPOINT a; SET TIME ZONE 3; SHOW ALL"),
    wire.query("ROLLBACK TO a; FETCH BACKWARD 2 p; CLOSE ALL"),
    wire.query("ROLLBACK"),
    wire.parse("SHOW jit", "s", [1007]),
    wire.parse("FETCH 1 p"),
    wire.parse("COMMIT"),
    wire.bind([b"{1,2}"], "s", "p", [0], [1]),
    wire.bind(),
    wire.describe(b"S", "s"),
    wire.describe(b"P", "p"),
    wire.execute("p", 1),
    wire.execute(),
    wire.close(b"P", "p"),
    wire.close(b"S", "s"),
]
WORDS = """set reset show begin start transaction commit rollback to savepoint release declare cursor for
    fetch move close prepare execute deallocate discard explain copy stdout with csv force quote format time
    zone interval local session all isolation level as select c a.b "q" 'x' 5 1.5 99999999999999999999
    - = , ; ( ) * $1 ' /*"""
EDGES = st.sampled_from(
    [b"\0", b"\1", b"\0\0", b"\0\0\0\0", b"\0\0\0\1", b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x80"]
)
PIECES = st.lists(EDGES | st.binary(max_size=4), max_size=8).map(b"".join)


@st.composite
def damaged(draw, originals):
    data = draw(st.sampled_from(originals))
    start = draw(st.integers(0, len(data)))
    return data[:start] + draw(PIECES) + data[start + draw(st.integers(0, 6)) :]


def with_damaged_body(message):
    return damaged([message[5:]]).map(lambda body: wire.message(message[:1], body))


DAMAGED = st.sampled_from(VALID).flatmap(with_damaged_body)


@examples(500)
@given(DAMAGED | st.builds(wire.message, st.binary(min_size=1, max_size=1), PIECES))
def test_messages(message):
    with suppress(PgError):
        assert frontend.parse(message[:1], message[5:])


@examples(200)
@given(damaged([wire.startup(user="u", options=r"-c a=b\ c --d=e")[4:], wire.TLS_REQUEST[4:]]))
def test_openings(body):
    with suppress(PgError):
        if isinstance(opening := frontend.parse_opening(body), frontend.Startup):
            assert all(isinstance(value, str) for value in asked_settings(opening.parameters).values())


@examples(200)
@given(
    damaged([b"n,,n=,r=abc"]) | st.just(b"n,,n=,r=abc"), damaged([b"c=biws,r=NONCE,p=" + b"A" * 43 + b"="])
)
def test_scram(first, final):
    with suppress(PgError):
        challenge = scram.Challenge(first, b"salt")
        proof = challenge.read_proof(final.replace(b"NONCE", challenge.message[2:].split(b",")[0]))
        assert not proof.matches(scram.Verifier(bytes(32), bytes(32)))


@examples(100)
@given(st.binary(min_size=16, max_size=16) | PIECES | damaged([b'{1,"a\\"b",NULL}']))
def test_parameters(data):
    for kind in pg.TYPES:
        for value in (data, data[: kind.length] if kind.length > 0 else data[:10]):
            if kind.element:
                header = (1, 0, kind.element.oid, 1, 1, len(value))
                value = b"".join(each.to_bytes(4) for each in header) + value
            for sent, is_binary in ((value, True), (data, True), (data, False)):
                with suppress(PgError):
                    assert decode(sent, kind, is_binary).type is kind


@examples(500)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=10).map(" ".join))
def test_statements(sql):
    try:
        assert len(parse_commands(sql)) <= sql.count(";") + 1
    except PgError as error:
        assert error.position is None or 1 <= error.position <= len(sql) + 1


def test_a_session_survives_any_order_of_messages(embedded):
    @examples(150)
    @given(st.lists(st.sampled_from(VALID) | DAMAGED, max_size=12))
    def check(messages):
        client.send(*messages, SYNC, wire.query("ROLLBACK"), wire.query("DISCARD ALL"))
        replies = client.replies()
        while replies[-1:] and ("C", b"DISCARD ALL\0") not in replies:
            assert ("ERROR", "XX000") not in replies
            replies = client.replies()
        assert replies[-1:] == [("Z", b"I")]

    with Wire.signed_in(embedded.pg_url()) as client:
        check()
