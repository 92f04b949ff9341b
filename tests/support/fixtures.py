"""Starting processes is slow, so tests share one deployment of each mode, and name their tables uniquely."""

import itertools
from types import SimpleNamespace

import pytest

from tests.support.deployment import Deployment
from tests.support.servers import Postgres, Redis


@pytest.fixture(scope="session")
def backing(seaweedfs):
    with Postgres() as postgres, Redis() as redis:
        yield SimpleNamespace(postgres=postgres, redis=redis, s3=seaweedfs, redis_databases=itertools.count())


@pytest.fixture(scope="session")
def shared_embedded(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("embedded"), pg_port=0) as deployment:
        yield deployment


@pytest.fixture(scope="session")
def shared_cluster(tmp_path_factory, backing):
    with Deployment(tmp_path_factory.mktemp("cluster"), backing, pg_port=0) as deployment:
        yield deployment


@pytest.fixture
def embedded(shared_embedded):
    yield shared_embedded
    shared_embedded.mend()


@pytest.fixture
def cluster(shared_cluster):
    yield shared_cluster
    shared_cluster.mend()


@pytest.fixture(params=["embedded", "cluster"])
def deployment(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def api(deployment):
    return deployment.api


@pytest.fixture
def faults(deployment):
    return deployment.faults
