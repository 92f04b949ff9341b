import pytest

from cubemill.engine import duck
from cubemill.engine.query.parsing.moments import iso_moment

PLAIN = (
    "0001-01-01",
    "1582-10-10",
    "1969-12-31 23:59:59.999999",
    "2024-02-29T00:00:00.5",
    "2025-03-01 07:08",
    "9999-12-31 23:59:59",
)


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP", "TIMESTAMPTZ"])
def test_plain_literals_are_read_as_duckdb_reads_them(kind):
    casts = ", ".join(f"epoch_us(CAST('{text}' AS {kind}))" for text in PLAIN)
    [expected] = duck.run(f"SELECT [{casts}]", {})[0].to_pylist()
    assert [iso_moment(text, kind) for text in PLAIN] == expected


@pytest.mark.parametrize(
    "text", ["2025-02-29", "2025-03-01 24:00:00", "2025-03-01 07:08:09+02", "0000-01-01", "infinity", ""]
)
def test_other_texts_are_left_to_duckdb(text):
    assert iso_moment(text, "TIMESTAMP") is None
