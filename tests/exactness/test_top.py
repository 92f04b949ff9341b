"""A slice's `top`, ranked by one cell of each value."""

import pyarrow as pa
import pytest

from cubemill.engine.errors import InvalidRequest
from tests.exactness.mill import PLAIN, mill
from tests.exactness.test_slices import Cube

# Totals: a 105, b 30, c 8, d 50, NULL 9.
SALES = [
    ("a", 2024, 100),
    ("a", 2025, 5),
    ("b", 2024, 10),
    ("b", 2025, 20),
    ("c", 2025, 7),
    ("c", None, 1),
    ("d", 2024, 50),
    (None, None, 9),
]


@pytest.fixture(scope="module")
def sales():
    with mill(PLAIN) as engine:
        shop, year, amount = zip(*SALES, strict=True)
        engine.load("t", pa.table({"shop": shop, "year": year, "kind": ["x"] * 8, "amount": amount}))
        spec = {"from": "t", "dimensions": ["kind", "year", "shop"], "measures": {"sold": "sum(amount)"}}
        yield Cube(engine, spec)


def kept(cube, top, **request):
    request = {"by": ["shop", "kind", "year"], "totals": "cube", **request}
    rows = cube.rows(top={"measure": "sold", "count": 2, **top}, **request)
    return {shop for shop, *_, level in rows if level < 0b100}


@pytest.mark.parametrize(
    ("top", "shops"),
    [
        ({}, {"a", "d"}),
        ({"where": {"year": 2025}}, {"b", "c"}),
        ({"where": {"year": 2025, "kind": "x"}, "descending": False}, {"a", "c"}),
        ({"where": {"year": None}}, {None, "c"}),
        ({"where": {"year": 2025}, "count": 4}, {"a", "b", "c", "d"}),
        ({"where": {"year": 1999}}, {"a", "d"}),
        ({"where": {"year": 2025}, "share": True, "count": 1}, {"c"}),
    ],
)
def test_values_rank_by_the_cell_and_then_by_their_totals(sales, top, shops):
    assert kept(sales, top) == shops


def test_a_cell_ranks_only_if_it_passes_having(sales):
    assert kept(sales, {"where": {"year": 2024}}, having={"sold": {"lt": 25}}) == {"b", None}
    assert kept(sales, {"where": {"year": 2025}, "count": 1}, having={"sold": {"lt": 15}}) == {"c"}


@pytest.mark.parametrize(
    ("top", "totals", "cause"),
    [
        ({"where": {"shop": "a"}}, "cube", "later dimension"),
        ({"where": {"year": "soon"}}, "cube", "top.where.year: 'soon'"),
        ({"where": {"year": 2025}}, "rollup", "subtotals by shop, year"),
        ({"share": True}, "cube", "needs `top.where`"),
    ],
)
def test_a_cell_outside_the_slice_is_refused(sales, top, totals, cause):
    with pytest.raises(InvalidRequest, match=cause):
        kept(sales, top, totals=totals)
