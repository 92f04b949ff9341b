"""Whatever a writer can produce is read back as it was meant, or refused. Nothing else happens."""

import csv
import io
import json
from datetime import date
from decimal import Decimal

import pyarrow.parquet as pq
from hypothesis import assume, event, given
from hypothesis import strategies as st

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest import Expectations, try_batch
from cubemill.engine.ingest.csv import reader
from cubemill.engine.ingest.errors import AmbiguousFile
from cubemill.engine.ingest.options import ReadingOptions
from tests.support.examples import examples

DATE_FORMATS = {
    "%Y-%m-%d": "dmy",
    "%d.%m.%Y": "dmy",
    "%d/%m/%Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%B %d, %Y": "mdy",
}
ROWS = st.lists(
    st.tuples(
        st.text('aé ,;|\t"\n', max_size=6).map(lambda text: f"x{text}x"),
        st.none() | st.integers(-(10**7), 10**7),
        st.none() | st.integers(-(10**7), 10**7).map(lambda number: Decimal(number) / 1000),
        st.none() | st.dates(date(1900, 1, 1), date(2100, 1, 1)),
    ),
    min_size=1,
    max_size=20,
)


@examples(80)
@given(
    rows=ROWS,
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")]),
    date_format=st.sampled_from(list(DATE_FORMATS)),
    null=st.sampled_from(["", "NA", "N/A", "NULL"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Sales"]], [["Sales", "", "", ""], []]]),
)
def test_a_locales_file_is_read_rightly_or_asked_about(
    load, small_chunks, rows, delimiter, marks, date_format, null, encoding, line_end, quoting, title
):
    def spelled(value):
        if isinstance(value, int | Decimal):
            return f"{value:,}".translate({ord("."): marks[0], ord(","): marks[1]})
        return value.strftime(date_format) if isinstance(value, date) else value or null

    # A column of nothing but "NA" in quotes is how R writes that text.
    assume(
        not null
        or quoting != csv.QUOTE_ALL
        or all(set(values) != {None} for values in zip(*rows, strict=True))
    )
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, ["label", "count", "amount", "day"], *([*map(spelled, row)] for row in rows)])
    content, options = text.getvalue().encode(encoding), {}
    truth = {"decimal": marks[0], "date_order": DATE_FORMATS[date_format], "encoding": "windows-1252"}
    while True:
        try:
            stored = load(content, options=options)
            break
        except AmbiguousFile as error:
            assert error.question.option not in options
            event(f"asked for {error.question.option}")
            options[error.question.option] = truth[error.question.option]
    if "as is usual" in load.notes and marks[0] == ",":
        # The one guess: among commas, 1.125 is a fraction. It is noted, and the option overrules it.
        stored = load(content, options=options | {"decimal": ","})
    expected = [tuple(float(value) if isinstance(value, Decimal) else value for value in row) for row in rows]
    assert list(zip(*(values for _, values in stored.values()), strict=True)) == expected


@examples(150)
@given(
    st.lists(
        st.sampled_from(['"', '""', ",", ",", "\n", "\r\n", "\r", " ", "x", "NA", '"x",', "x,x\n"]),
        max_size=30,
    )
)
def test_arrow_and_python_agree_on_any_body(load, small_chunks, monkeypatch, pieces):
    def outcome():
        try:
            return load(
                "a,b\n" + "".join(pieces),
                types={"a": "text", "b": "text"},
                options={"header_row": 1, "delimiter": ","},
            )
        except InvalidFile as error:
            return str(error)

    def python_alone(self):
        return self._python_chunks(0)

    usual = outcome()
    with monkeypatch.context() as patch:
        patch.setattr(reader.CsvFile, "_text_chunks", python_alone)
        assert outcome() == usual


COLUMNS = {
    "whole": st.integers(-(10**37), 10**37),
    "real": st.floats(allow_nan=False),
    "flag": st.booleans(),
    "text": st.text(),
}


@examples(80)
@given(
    st.lists(st.fixed_dictionaries({"id": st.just(1)}, optional=COLUMNS), min_size=1),
    st.sampled_from([None, 0, 2]),
)
def test_json_reads_back(load, small_chunks, rows, indent):
    text = (
        "\n".join(map(json.dumps, rows))
        if indent is None
        else json.dumps(rows, indent=indent, ensure_ascii=False)
    )
    stored = load(text, {"id": "BIGINT", "text": "VARCHAR"})
    assert {name: values for name, (_, values) in stored.items()} == {
        name: [row.get(name) for row in rows] for name in set().union(*rows)
    }


FRAGMENTS = [
    *(
        b'"',
        b",",
        b";",
        b"\t",
        b"|",
        b"\n",
        b"\n",
        b"\r",
        b" ",
        b"#",
        b"{",
        b"}",
        b"[",
        b"]",
        b":",
        b"\0",
        b"sep=",
    ),
    *(
        b"a",
        b"b",
        b"1",
        b"0",
        b".",
        b"-",
        b"/",
        b"NA",
        b"Total",
        b"1.200",
        b"3/4/25",
        b"9:30",
        b"\xe9",
        b"\xff\xfe",
    ),
    *(b'{"a":', b'"a"', b"a,b\n", b"\xef\xbb\xbf", b"\x1a", "é€".encode()),
]


@examples(200)
@given(
    st.lists(st.sampled_from(FRAGMENTS), max_size=25).map(b"".join),
    st.fixed_dictionaries(
        {}, optional=dict.fromkeys(["header_row", "skip_rows", "skip_footer"], st.integers(0, 2))
    ),
)
def test_any_bytes_are_loaded_as_a_dry_run_says_or_refused(load, content, options):
    try:
        batch = load.batch(content, options=options)
    except InvalidFile:
        assert list(load.store.objects("")) == []
        return
    trial = try_batch(load.source, Expectations(options=ReadingOptions(**options)))
    assert (trial.rows, trial.columns, trial.reading) == (batch.rows, batch.columns, load.reading)
    assert trial.preview.to_pylist() == pq.read_table(load.store.root / batch.key).to_pylist()[:20]
