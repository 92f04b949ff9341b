"""The allow-list, against what DuckDB itself says of each function."""

import pytest

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query import bind_sql
from cubemill.engine.query.parsing import functions
from cubemill.engine.slices import describe_cube


def test_every_allowed_function_exists():
    assert functions.ALLOWED - functions.names() == set()


def test_none_is_volatile_or_reads_a_table_even_through_macros(database):
    volatile = database.sql("SELECT function_name FROM duckdb_functions() WHERE stability = 'VOLATILE'")
    reading = database.sql(
        r"SELECT function_name FROM duckdb_functions() WHERE regexp_matches(macro_definition, 'duckdb_\w+')"
    )
    barred = {name for (name,) in volatile.fetchall() + reading.fetchall()} - {"error"}
    assert {"random", "pg_get_viewdef"} <= barred
    assert [name for name in functions.ALLOWED if functions.calls(name) & barred] == []


def test_all_other_functions_are_refused(tables):
    others = sorted(functions.names() - functions.ALLOWED - {"is distinct from", "is not distinct from"})
    assert "current_setting" in others
    for name in others:
        with pytest.raises(InvalidRequest, match="is not supported"):
            bind_sql(f'SELECT "{name}"(1)', tables)


@pytest.mark.parametrize(
    "moment",
    [
        *(f"{name}()" for name in functions.CLOCK_TYPES),
        *functions.CLOCK_KEYWORDS,
        "ago(INTERVAL 1 DAY)",
        "age(day::TIMESTAMP)",
        "(day::TIMESTAMP).age()",
        "main.now()",
        "(SELECT now())",
        "list_transform([1], lambda x: now())",
        "random()",
        "uuidv7()",
    ],
)
def test_a_cube_cannot_depend_on_when_it_is_built(moment, tables):
    sql = f"SELECT region, count(*) AS n FROM sales WHERE ({moment})::VARCHAR > '' GROUP BY region"
    with pytest.raises(InvalidRequest, match=r"A cube cannot use now|changes from call to call"):
        describe_cube(bind_sql(sql, tables))
