import pytest

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest import merge_columns
from cubemill.engine.metadata.tables import Column


def columns(**types):
    return tuple(Column(name=name, type=kind) for name, kind in types.items())


def test_new_columns_go_last_and_old_ones_keep_their_spelling():
    merged = merge_columns(columns(a="DATE", B="INTEGER"), columns(c="VARCHAR", b="BIGINT"))
    assert merged == columns(a="DATE", B="BIGINT", c="VARCHAR")


@pytest.mark.parametrize(
    ("first", "second", "common"),
    [
        ('"NULL"', "DATE", "DATE"),
        ('"NULL"', '"NULL"', '"NULL"'),
        ("TINYINT", "UTINYINT", "SMALLINT"),
        ("UTINYINT", "UINTEGER", "UINTEGER"),
        ("BIGINT", "UBIGINT", "DECIMAL(20,0)"),
        ("INTEGER", "FLOAT", "DOUBLE"),
        ("FLOAT", "DOUBLE", "DOUBLE"),
        ("BIGINT", "DECIMAL(5,2)", "DECIMAL(21,2)"),
        ("DECIMAL(10,1)", "DECIMAL(5,4)", "DECIMAL(13,4)"),
        ("DATE", "TIMESTAMP", "TIMESTAMP"),
        ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS", "TIMESTAMPTZ_NS"),
    ],
)
def test_types_widen_in_either_order(first, second, common):
    assert merge_columns(columns(x=first), columns(x=second)) == columns(x=common)
    assert merge_columns(columns(x=second), columns(x=first)) == columns(x=common)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("BIGINT", "VARCHAR"),
        ("BOOLEAN", "BIGINT"),
        ("DECIMAL(15,2)", "DOUBLE"),
        ("DECIMAL(38,0)", "DECIMAL(5,2)"),
        ("TIMESTAMP", "TIMESTAMP WITH TIME ZONE"),
        ("INTEGER[]", "BIGINT[]"),
    ],
)
def test_a_clash_names_the_column(first, second):
    with pytest.raises(InvalidFile, match="Column 'price'"):
        merge_columns(columns(price=first), columns(price=second))
