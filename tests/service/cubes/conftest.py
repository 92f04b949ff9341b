import pytest

from tests.support.deployment import Deployment

# With these, a few thousand rows and a few changes reach every limit and start every background job.
SMALL = {
    "checkpoint_every": 3,
    "slice_memory": 1_000_000,
    "index_cache": 100_000,
    "max_queued_slices": 4,
    "lease_seconds": 2,
    "max_attempts": 20,
}


@pytest.fixture(scope="session")
def small_embedded(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("small"), **SMALL) as deployment:
        yield deployment


@pytest.fixture(scope="session")
def small_cluster(tmp_path_factory, backing):
    with Deployment(tmp_path_factory.mktemp("small"), backing, **SMALL) as deployment:
        yield deployment


@pytest.fixture(params=["embedded", "cluster"])
def small(request):
    deployment = request.getfixturevalue(f"small_{request.param}")
    yield deployment
    deployment.mend()
