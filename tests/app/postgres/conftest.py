"""A real Postgres, with which the endpoint is compared."""

import psycopg
import pytest

from tests.support.servers import Postgres


@pytest.fixture(scope="session")
def oracle_url():
    with Postgres() as server:
        yield server.create_database()


@pytest.fixture(scope="session")
def oracle(oracle_url):
    with psycopg.connect(
        oracle_url, autocommit=True, options="-c jit=off", prepare_threshold=None
    ) as connection:
        yield connection
