"""Postgres is the judge of what SQL means."""

import random
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest

from cubemill.engine.query.parsing import syntax, tree
from tests.exactness.mill import PLAIN, SCATTERED, mill
from tests.reference.compare import assert_same_rows

STATEMENTS = Path(__file__).with_name("portable.sql").read_text().splitlines()[1:]


@pytest.fixture(scope="module")
def data():
    chance = random.Random(11)

    def column(values):
        return [chance.choice([None, *values]) for _ in range(400)]

    sales = {
        "id": range(400),
        "region": column(["north", "south", "east", ""]),
        "shop": column(range(6)),
        "units": column(range(1, 12)),
        "price": column([Decimal(cents).scaleb(-2) for cents in range(-50, 3000, 37)]),
        "day": column([date(2024, 2, 27) + timedelta(days) for days in range(5)]),
        "paid": column([True, False]),
    }
    return {
        "sales": pa.table(sales),
        "shops": pa.table({"shop": [0, 1, 1, 9], "name": ["ash", "birch", "beech", "oak"]}),
    }


@pytest.fixture(scope="module")
def oracle(postgres, data):
    postgres.load(**data)
    return postgres


@pytest.fixture(scope="module", params=[PLAIN, SCATTERED], ids=["plain", "scattered"])
def engine(request, data):
    with mill(request.param, **data) as loaded:
        yield loaded


@pytest.mark.parametrize("sql", STATEMENTS)
def test_postgres_agrees(sql, engine, oracle):
    is_sorted = bool(tree.sort_keys(syntax.parse(sql)))

    assert_same_rows(engine.rows(sql), oracle.rows(sql), ordered=is_sorted)
