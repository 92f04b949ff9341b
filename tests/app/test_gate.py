import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.app.gate.bodies import Nesting
from cubemill.app.gate.rate import RateLimit
from cubemill.runtime.safe_text import redact
from tests.support.examples import examples

TEXT = st.text('[]{}"\\é,', max_size=6)
VALUES = st.recursive(TEXT | st.integers(), lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner))


def depth(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


@examples(100)
@given(VALUES, st.integers(1, 9))
def test_nesting_is_that_of_the_parsed_value_wherever_the_text_is_cut(value, size):
    text, nesting = json.dumps(value).encode(), Nesting()
    assert max(nesting.deepest_in(text[at : at + size]) for at in range(0, len(text), size)) == depth(value)


def test_a_caller_gets_a_burst_and_then_the_rate():
    now = 0.0
    limit = RateLimit(4, lambda: now)
    assert [limit.take("a") for _ in range(6)] == [0, 0, 0, 0, 0.25, 0.25]
    assert limit.take("b") == 0
    now = 0.5
    assert [limit.take("a") for _ in range(3)] == [0, 0, 0.25]
    now = 100.0
    assert sum(limit.take("a") == 0 for _ in range(10)) == 4


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://me:{}@db/x failed",
        "redis://:{}@cache:6379/0",
        "'https://me:p@{}@files/a.csv'",
        "https://bucket/a.csv?X-Amz-Signature={}&b=1",
        "https://blob/a.csv?sv=1&sig={}",
        "PUT /v1/tables/t/batches/b?source=https%3A%2F%2Ffiles%2Fa%3Faccess_token%3D{}",
        "PUT /v1/tables/t/batches/b?source=https%3A%2F%2Fme%3A{}%40files%2Fa",
        "There is no API key 'cmk_{}'.",
        "whsec_{}",
        "host=db password={} user=me",
    ],
)
def test_a_secret_is_masked(text):
    masked = redact(text.format("hunter2-Hunter2-hunter2"))
    assert "unter2" not in masked and "***" in masked and masked[:6] == text[:6]


@pytest.mark.parametrize("text", ["http://host:8000/a@b", "s3://bucket/key=1/a.csv", "mail a@b at 10:30"])
def test_other_text_is_left_alone(text):
    assert redact(text) == text


@pytest.mark.parametrize("piece", ["://a:", "%3A%2F%2Fa%3A", "cmk_a ", "token"])
def test_masking_takes_linear_time(piece):
    started = time.process_time()
    redact(piece * 20_000)
    assert time.process_time() - started < 2
