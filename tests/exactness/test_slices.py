"""A slice equals the same question put to the rows, whichever source answers it."""

from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.slices import SliceRequest, answer_slice, describe_cube
from tests.exactness.mill import Setup, dicts, mill, tuples
from tests.exactness.questions import DIMENSIONS, VALUES, answer, questions
from tests.exactness.strategies import NUMBERS, SMALL_KEY, cuboids, examples, setups, tables
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember

MEASURES = {
    "n": Aggregate("count"),
    "total": Aggregate("sum", ("x",)),
    "spread": Aggregate("var_samp", ("x",)),
    "last": Aggregate("max", ("b",)),
    "members": Aggregate("count", ("u",), distinct=True),
    "middle": Aggregate("median", ("x",)),
    "busiest": PerMember("u", Aggregate("count"), "max"),
}


class Cube:
    def __init__(self, engine, request):
        self.engine, self.query = engine, engine.bind(request)
        self.result = engine.build(self.query, cube=True)
        self.jobs = 0

    def slice(self, **request):
        return answer_slice(
            SliceRequest.model_validate(request), self.query, self.result, self.engine.store, self._run
        )

    def rows(self, **request):
        return tuples(self.slice(**request).rows)

    def _run(self, query):
        self.jobs += 1
        return self.engine.run_query(query)


@st.composite
def requests(draw):
    measures = st.lists(st.sampled_from(list(MEASURES)), unique=True, min_size=1, max_size=3)
    return draw(questions()) | {"measures": draw(measures)}


@examples(12)
@given(
    tables(DIMENSIONS | {"u": SMALL_KEY, "x": NUMBERS["decimal"]}, rows=(120, 12, 0)),
    cuboids(list(VALUES)),
    st.lists(requests(), min_size=5, max_size=5),
    st.sampled_from([0, 4]),
    setups,
    st.sampled_from([None, False]),
)
def test_any_slice_of_any_cube(table, sets, asked, threshold, setup, index):
    spec = {
        "from": "t",
        "dimensions": list(VALUES),
        "grouping_sets": [list(kept) for kept in sets],
        "measures": {name: measure.spec for name, measure in MEASURES.items()},
        "having": f"n >= {threshold}" if threshold else None,
    }
    with mill(replace(setup, index=index), t=table) as engine:
        built = Cube(engine, spec)
        for request in asked:
            measures = [MEASURES[name] for name in request["measures"]]

            assert_same_rows(built.rows(**request), answer(request, dicts(table), measures, threshold))


VISITS = pa.table(
    {
        "country": ["de", "de", "fr", "fr", "in", None],
        "day": [date(2024, 1, day) for day in (1, 2, 1, 3, 3, 3)],
        "member": [1, 1, 1, 2, 3, 4],
        "spent": [1, 3, 10, 20, 5, 7],
    }
)
SQL = """
    SELECT country, day, count(*) AS n, sum(spent) / count(*) AS mean, count(DISTINCT member) AS members,
           median(spent) AS middle, grouping(day) AS g
    FROM visits GROUP BY ROLLUP (country, day) ORDER BY max(spent)"""


@pytest.fixture(scope="module")
def engine():
    with mill(visits=VISITS) as loaded:
        yield loaded


@pytest.fixture(scope="module")
def visits(engine):
    return Cube(engine, SQL)


@pytest.fixture(scope="module")
def unindexed():
    with mill(Setup(index=False), visits=VISITS) as loaded:
        yield Cube(loaded, SQL)


def test_listed_totals_give_just_those_levels(visits):
    asked = {"by": ["country", "day"], "measures": ["members"]}
    every = visits.rows(**asked, totals="cube")

    assert visits.rows(**asked, totals=[["day"], []]) == [row for row in every if row[-1] != 0b01]


@pytest.mark.parametrize(
    ("descending", "kept"), [(True, [("fr", 15), (None, 7)]), (False, [("de", 2), ("in", 5)])]
)
def test_top_keeps_some_values_and_the_whole_total(visits, descending, kept):
    top = {"count": 2, "measure": "middle", "descending": descending}

    rows = visits.rows(by=["country", "day"], measures=["middle"], totals="rollup", top=top)

    assert [(country, middle) for country, _, middle, level in rows if level == 0b01] == kept
    assert {country for country, *_, level in rows if level == 0} == {country for country, _ in kept}
    assert rows[-1] == (None, None, 6, 0b11)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"top": {"count": 1, "measure": "n"}}, "needs a dimension"),
        ({"by": ["country", "day"], "top": {"count": 1, "measure": "n"}}, "rollup"),
        ({"by": ["country"], "measures": ["mean"], "top": {"count": 1, "measure": "n"}}, "measure in this"),
        ({"by": ["country"], "totals": [["day"]]}, "dimension in `by`"),
    ],
)
def test_a_top_or_a_total_outside_the_slice_is_refused(visits, request_, cause):
    with pytest.raises(InvalidRequest, match=cause):
        visits.slice(**request_)


def test_a_cube_describes_itself(visits):
    shape = describe_cube(visits.query)

    assert [(column.name, column.type) for column in shape.dimensions] == [
        ("country", "VARCHAR"),
        ("day", "DATE"),
    ]
    assert [column.name for column in shape.measures] == ["n", "mean", "members", "middle"]
    assert set(shape.cuboids) == {(), ("country",), ("country", "day")}


@pytest.mark.parametrize(
    ("where", "measure", "value", "source"),
    [
        ({}, "members", 4, "cells"),
        ({"country": "fr"}, "middle", 15, "cells"),
        ({"country": ["de"]}, "members", 1, "cells"),
        ({"country": None}, "n", 1, "cells"),
        ({"country": "nowhere"}, "members", 0, "cells"),
        ({"country": ["de", "in"]}, "mean", 3, "state"),
        ({"day": "2024-01-03"}, "n", 3, "state"),
        ({"country": ["de", "fr"]}, "members", 2, "index"),
        ({"day": {"gte": "2024-01-02", "lt": "2025-01-01"}}, "middle", 6, "index"),
    ],
)
def test_the_cheapest_exact_source_answers(visits, unindexed, where, measure, value, source):
    for built, route in ((visits, source), (unindexed, source.replace("index", "rows"))):
        jobs = built.jobs

        found = built.slice(where=where, measures=[measure])

        assert (tuples(found.rows), found.answered_from) == ([(value,)], route)
        assert built.jobs - jobs == (route == "rows")


def test_totals_follow_their_rows_and_differ_from_null(visits):
    found = visits.slice(by=["country"], measures=["members"], totals="grand")

    assert [column.name for column in found.columns] == ["country", "members", "grouping_id"]
    assert tuples(found.rows) == [("de", 1, 0), ("fr", 2, 0), ("in", 1, 0), (None, 1, 0), (None, 4, 1)]


def test_pages_follow_the_order_and_share_one_job(unindexed):
    request = {
        "by": ["day"],
        "measures": ["members"],
        "order": [{"name": "members", "descending": True}],
        "limit": 2,
    }
    jobs = unindexed.jobs

    first = unindexed.slice(**request)
    second = unindexed.slice(**request, cursor=first.next)

    assert [(day.day, members) for day, members in tuples(first.rows) + tuples(second.rows)] == [
        (3, 3),
        (1, 1),
        (2, 1),
    ]
    assert (second.next, unindexed.jobs - jobs) == (None, 1)


def test_a_cursor_does_not_outlive_its_version(engine, visits):
    cursor = visits.slice(by=["country"], limit=1).next

    with pytest.raises(InvalidRequest, match="older version"):
        Cube(engine, SQL).slice(by=["country"], limit=1, cursor=cursor)


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        ([2**63 - 1, 2**63 - 2], str(2**63 - 1)),
        (pa.array([2**64 - 1, 0], pa.uint64()), [2**64 - 1, -1]),
        (pa.array([5, 6], pa.int8()), {"gt": -300, "lt": 6.0}),
        ([Decimal("0.10"), Decimal("0.11")], 0.1),
        (pa.array([0.1, 0.2], pa.float32()), 0.1),
        ([float("nan"), 0.0], "NaN"),
        (["12", "x' OR true --"], 12),
        (["x' OR true --", "x"], "x' OR true --"),
        (
            [datetime(2024, 1, 1, 12, tzinfo=UTC), datetime(2024, 1, 1, 14, tzinfo=UTC)],
            "2024-01-01T14:00:00+02:00",
        ),
    ],
    ids=str,
)
def test_a_json_value_picks_just_the_key_that_it_names(values, wanted):
    with mill(t=pa.table({"k": values, "v": [1, 2]})) as engine:
        built = Cube(engine, "SELECT k, sum(v) AS v FROM t GROUP BY k")

        assert built.rows(where={"k": wanted}) == [(1,)]


@pytest.mark.parametrize("wanted", [1.5, "one", True, "1e999999999", "NaN", {"gte": 0.5}], ids=str)
def test_a_value_is_not_rounded_to_fit(engine, wanted):
    built = Cube(engine, "SELECT member, count(*) AS n FROM visits GROUP BY 1")

    with pytest.raises(InvalidRequest, match=r"where\.member: .* is not a value of type BIGINT"):
        built.slice(where={"member": wanted})


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"by": ["contry"]}, 'by: There is no dimension "contry". Did you mean "country"?'),
        ({"by": ["day", "DAY"]}, "listed twice"),
        ({"measures": ["member"]}, 'Did you mean "members"?'),
        ({"measures": []}, "at least one"),
        ({"where": {"n": 1}}, 'where: There is no dimension "n".'),
        ({"where": {"day": "soon"}}, "not a value of type DATE"),
        ({"where": {"day": {"lt": "2024-01-02 12:00"}}}, "not a value of type DATE"),
        ({"by": ["day"], "order": ["country"]}, "order: "),
        ({"cursor": "7"}, "cursor: "),
    ],
)
def test_a_bad_request_names_its_field(visits, asked, message):
    with pytest.raises(InvalidRequest) as caught:
        visits.slice(**asked)

    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT country FROM visits", "must be a SELECT that aggregates"),
        ("SELECT country, count(*) FROM visits GROUP BY 1 ORDER BY 2 LIMIT 3", "no LIMIT"),
        ("SELECT country, rank() OVER (ORDER BY count(*)) FROM visits GROUP BY 1 ORDER BY 1", "window"),
        ("SELECT count(*) FROM visits WHERE day < current_date", "now()"),
        ("SELECT upper(country), count(*) FROM visits GROUP BY country", "Select country."),
        ("SELECT country AS x, count(*) AS x FROM visits GROUP BY 1", '"x" is used twice'),
    ],
)
def test_what_cannot_be_a_cube(engine, sql, message):
    with pytest.raises(InvalidRequest) as caught:
        describe_cube(engine.bind(sql))

    assert message in str(caught.value)
