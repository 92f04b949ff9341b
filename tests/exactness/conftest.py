import psycopg
import pyarrow as pa
import pytest
from psycopg.rows import dict_row

from tests.exactness.mill import tuples
from tests.support.servers import Postgres


class Oracle:
    def __init__(self, connection):
        self._connection = connection

    def load(self, **tables):
        for name, table in tables.items():
            columns = ", ".join(f"{field.name} {_postgres_type(field.type)}" for field in table.schema)
            self._connection.execute(f"DROP TABLE IF EXISTS {name}; CREATE TEMP TABLE {name} ({columns})")
            with self._connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                for row in tuples(table):
                    copy.write_row(row)

    def rows(self, sql):
        return self._connection.execute(sql).fetchall()

    def dicts(self, sql):
        return self._connection.cursor(row_factory=dict_row).execute(sql).fetchall()


def _postgres_type(kind):
    if pa.types.is_integer(kind):
        return "bigint"
    if pa.types.is_floating(kind):
        return "double precision"
    if pa.types.is_decimal(kind):
        return "numeric"
    return {pa.string(): 'text COLLATE "C"', pa.date32(): "date", pa.bool_(): "boolean"}[kind]


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        url = server.create_database().replace("+psycopg", "")
        with psycopg.connect(
            url, autocommit=True, options="-c jit=off", prepare_threshold=None
        ) as connection:
            yield Oracle(connection)
