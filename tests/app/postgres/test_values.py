"""Each type's text and binary forms, byte for byte against Postgres, in results, COPY and parameters."""

import math
import struct

import psycopg
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.session.parser import parse_commands
from cubemill.app.postgres.values.binary import encode_binary
from cubemill.app.postgres.values.parameters import decode
from cubemill.app.postgres.values.rows import BINARY_COPY_TRAILER, RowEncoder
from cubemill.app.postgres.values.text import encode_text
from cubemill.engine import duck
from tests.support.examples import examples

INSTANTS = [
    *("2024-02-29 23:59:59.999999", "1970-01-01 00:00:00", "1969-12-31 23:59:59.5", "2000-01-01 10:20:30"),
    *("1880-06-01 12:00:00", "2100-07-01 12:00:00", "0001-01-01 00:00:00", "12345-01-01 01:00:00.01"),
    *("infinity", "-infinity"),
]
FLOATS = ["0", "-0", "1", "0.1", "-1.5", "100000", "1000000", "1234567", "0.0001", "0.00001", "1e15", "1e-30"]
SAMPLES = {
    "BOOLEAN": ["true", "false"],
    "TINYINT": ["-128", "127"],
    "SMALLINT": ["-32768", "0", "32767"],
    "INTEGER": ["-2147483648", "2147483647"],
    "UINTEGER": ["4294967295"],
    "BIGINT": ["-9223372036854775808", "9223372036854775807"],
    "UBIGINT": ["18446744073709551615"],
    "HUGEINT": ["0", "10000", "-100000000", "9" * 38],
    "DECIMAL(9,2)": ["0.00", "-0.01", "10000.00", "1234567.89"],
    "DECIMAL(38,12)": ["0.000000000000", "-0.000000000001", "0.000100000000", "9" * 26 + "." + "9" * 12],
    "FLOAT": [*FLOATS, "3.4028235e38", "NaN", "Infinity", "-Infinity"],
    "DOUBLE": [*FLOATS, "123456789012345.6", "5e-324", "1.7976931348623157e308", "NaN", "-Infinity"],
    "VARCHAR": ["", "plain", "naïve 🙂", 'a"b\\c', "tab\there\n"],
    "BLOB": ["", "abc"],
    "DATE": ["2024-02-29", "1969-12-31", "0001-01-01", "9999-12-31", "12345-06-07", "infinity", "-infinity"],
    "TIME": ["00:00:00", "10:00:00", "23:59:59.999999", "01:02:03.5", "24:00:00"],
    "TIMESTAMP": INSTANTS,
    "TIMESTAMP_NS": INSTANTS[:4],
    "TIMESTAMP_S": ["2000-01-01 10:20:30"],
    "TIMESTAMP WITH TIME ZONE": [each if "inf" in each else each + "+00" for each in INSTANTS],
    "INTERVAL": [
        "0 days",
        "1 day",
        "14 months 3 days 04:05:06.7",
        "-14 months 3 days",
        "-1 day",
        "100 hours",
    ],
    "UUID": ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
    "JSON": ['{"a":[1,null]}'],
}
ZONES = ["UTC", "Asia/Kolkata", "America/New_York"]
AWKWARD = ["", "NULL", "a,b", 'say "hi"', "back\\slash", "line\nbreak\r", "tab\t", "\\.", "\\N", "a|b'", None]


def literal(text):
    return "NULL" if text is None else "'" + text.replace("'", "''") + "'"


def from_postgres(oracle, expressions, is_binary, zone="UTC"):
    oracle.execute(f"SET TIME ZONE '{zone}'")
    result = oracle.pgconn.exec_params(f"SELECT {', '.join(expressions)}".encode(), [], None, None, is_binary)
    assert result.ntuples == 1, result.error_message
    return [result.get_value(0, column) for column in range(result.nfields)]


def column_of(expressions):
    rows = ", ".join(f"({each})" for each in [expressions[0], *expressions])
    # Sliced, as the batches of a cursor are.
    return duck.run(f"SELECT * FROM (VALUES {rows})", {}).column(0).combine_chunks()[1:]


def encoded(values, our_type, is_binary, zone="UTC"):
    encode = encode_binary if is_binary else encode_text
    return encode(values, our_type, pg.pg_type(our_type), zone).view(pa.large_binary()).to_pylist()


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("our_type", SAMPLES)
def test_values_and_their_arrays_have_the_bytes_that_postgres_sends(oracle, our_type, is_binary):
    texts, name = [literal(each) for each in (None, *SAMPLES[our_type])], pg.pg_type(our_type).name
    ours, theirs = ([f"CAST({each} AS {kind})" for each in texts] for kind in (our_type, name))

    def arrays(items, kind):
        lists = [f"ARRAY[{', '.join(some)}]" for some in (items, [], items[1:])]
        return [f"CAST({each} AS {kind}[])" for each in (*lists, "NULL")]

    for zone in ZONES if "ZONE" in our_type else ZONES[:1]:
        found = encoded(column_of(ours), our_type, is_binary, zone)
        assert found == from_postgres(oracle, theirs, is_binary, zone)
        found = encoded(column_of(arrays(ours, our_type)), our_type + "[]", is_binary, zone)
        assert found == from_postgres(oracle, arrays(theirs, name), is_binary, zone)


@pytest.mark.parametrize("is_binary", [False, True])
def test_years_before_christ(oracle, is_binary):
    for kind, rest in (("DATE", ""), ("TIMESTAMP", " 12:00:00")):
        ours = column_of([f"{kind} '0044-03-15 (BC){rest}'", f"{kind} '0001-12-31 (BC){rest}'"])
        theirs = [f"{kind} '0044-03-15{rest} BC'", f"{kind} '0001-12-31{rest} BC'"]
        assert encoded(ours, kind, is_binary) == from_postgres(oracle, theirs, is_binary)


@examples(30)
@given(st.lists(st.floats(), min_size=1, max_size=30))
def test_any_double_reads_back_exactly(numbers):
    found = [float(each) for each in encoded(pa.array(numbers, pa.float64()), "DOUBLE", is_binary=False)]
    assert [struct.pack("d", each) for each in found if not math.isnan(each)] == [
        struct.pack("d", each) for each in numbers if not math.isnan(each)
    ]


@examples(30)
@given(st.lists(st.integers(1 - 10**38, 10**38 - 1), min_size=1, max_size=20), st.integers(0, 38))
def test_any_decimal_is_sent_as_postgres_sends_it(oracle, integers, scale):
    values = pa.array(integers, pa.decimal128(38, 0)).view(pa.decimal128(38, scale))
    theirs = [f"CAST('{each}e-{scale}' AS numeric(38, {scale}))" for each in integers]
    for is_binary in (False, True):
        assert encoded(values, f"DECIMAL(38,{scale})", is_binary) == from_postgres(oracle, theirs, is_binary)


def test_nested_values_are_json():
    values = column_of(["{'a': 1, 'b': [[1], []]}", "NULL"])
    found = encoded(values, "STRUCT(a INTEGER, b INTEGER[][])", is_binary=False)
    assert found == [b'{"a":1,"b":[[1],[]]}', None]


def test_a_value_that_its_declared_type_cannot_hold_is_an_error():
    with pytest.raises(PgError, match="out of the range of integer"):
        encode_binary(pa.array([2**31]), "BIGINT", pg.INT4, "UTC")


@pytest.mark.parametrize("our_type", SAMPLES)
def test_a_parameter_in_either_format_keeps_its_value(oracle, our_type):
    kind = pg.pg_type(our_type)
    scalars = [f"CAST({literal(each)} AS {kind.name})" for each in (None, *SAMPLES[our_type])]
    array = [f"ARRAY[{', '.join(scalars)}]"]
    texts = [each if each is None else each.decode() for each in from_postgres(oracle, scalars, False)]
    for is_binary in (False, True):
        found = [decode(data, kind, is_binary).value for data in from_postgres(oracle, scalars, is_binary)]
        listed = decode(from_postgres(oracle, array, is_binary)[0], pg.array_of(kind), is_binary).value
        assert listed == found
        # A real is given with more digits before its exponent, so compare the values.
        again = from_postgres(oracle, [f"CAST({literal(each)} AS {kind.name})" for each in found], False)
        assert [each if each is None else each.decode() for each in again] == texts


@pytest.mark.parametrize(
    "options",
    [
        "",
        "(FORMAT text, HEADER, DELIMITER '|', NULL 'nil')",
        "(FORMAT csv)",
        "WITH (FORMAT csv, HEADER true, DELIMITER ';', NULL 'NULL', QUOTE '''', ESCAPE '\\')",
        "(FORMAT csv, FORCE_QUOTE *)",
        "WITH CSV HEADER DELIMITER AS '|' FORCE QUOTE n",
        "(FORMAT binary)",
        "BINARY",
    ],
)
@pytest.mark.parametrize("names", [["a,text"], ["a,text", "n"]])
def test_copy_writes_what_postgres_does(oracle, options, names):
    if "QUOTE n" in options:
        names = [names[0], "n"]
    rows = ", ".join(f"({literal(text)}, {index})" for index, text in enumerate(AWKWARD))
    listed = ", ".join(map(duck.quote, names))
    sql = f'COPY (SELECT {listed} FROM (VALUES {rows}) v ("a,text", n)) TO STDOUT {options}'
    with oracle.cursor().copy(sql) as copy:
        expected = b"".join(copy)

    chosen = parse_commands(sql)[0].options
    batch = pa.record_batch({"a,text": AWKWARD, "n": pa.array(range(len(AWKWARD)), pa.int32())}).select(names)
    encoder = RowEncoder(names, ["VARCHAR", "INTEGER"][: len(names)], [pg.TEXT, pg.INT4][: len(names)], "UTC")
    stream = encoder.copy_header(chosen) if chosen.header else b""
    stream += encoder.copy_rows(batch[:4], chosen, True) + encoder.copy_rows(batch[4:], chosen, False)
    found = b""
    while stream:
        end = 1 + int.from_bytes(stream[1:5])
        found, stream = found + stream[5:end], stream[end:]
    assert found + (BINARY_COPY_TRAILER if chosen.format == "binary" else b"") == expected


@pytest.mark.parametrize(
    "options",
    [
        "(FORMAT xml)",
        "(FORMAT binary, HEADER)",
        "(QUOTE '\"')",
        "(DELIMITER 'ab')",
        "(DELIMITER 'n')",
        "(FORMAT csv, DELIMITER '\"')",
        "(FORMAT csv, NULL 'a,b')",
        "(FORMAT csv, FORMAT csv)",
        "(COLOUR 'red')",
    ],
)
def test_copy_refuses_the_options_that_postgres_does(oracle, options):
    sql = f"COPY (SELECT 1) TO STDOUT {options}"
    with pytest.raises(psycopg.Error), oracle.cursor().copy(sql):
        pass
    with pytest.raises(PgError, match="COPY"):
        parse_commands(sql)
