"""Up to the limit on nesting, SQL keeps its meaning. Past it, the refusal is an ordinary one."""

import pytest

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query import bind_sql
from cubemill.engine.query.parsing.bounds import CEILINGS
from tests.engine.query.interpreter import interpret
from tests.reference.compare import assert_same_rows

WRAPPERS = ["{} + id", "abs({})", "CASE WHEN paid THEN {} END", "coalesce({}, 1)", "CAST({} AS BIGINT)"]


def nested(wrapper, levels):
    sql = "units"
    for _ in range(levels):
        sql = wrapper.format(sql)
    return sql


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_an_expression_at_the_ceiling_keeps_its_meaning(wrapper, database, tables):
    deep = nested(wrapper, CEILINGS.sql_depth - 4)
    sql = f"SELECT {deep} AS k, sum({deep}) AS s FROM sales WHERE {deep} > 1 GROUP BY ROLLUP (1)"
    assert_same_rows(interpret(bind_sql(sql, tables, CEILINGS), database), database.sql(sql).fetchall())


@pytest.mark.parametrize("wrapper", ["(SELECT {})", "(SELECT * FROM (SELECT {}) UNION ALL SELECT 1 LIMIT 1)"])
@pytest.mark.parametrize("levels", [10, 18, 45, 200])
def test_nested_subqueries_are_bound_or_refused(wrapper, levels, tables):
    try:
        assert len(bind_sql(f"SELECT {nested(wrapper, levels)} FROM sales", tables).columns) == 1
    except InvalidRequest as refusal:
        assert levels > 10 and "nested too deeply" in str(refusal)
