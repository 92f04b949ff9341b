import pytest

from tests.support import needs


@pytest.fixture(autouse=True)
def shell(request):
    """A reader types the examples into bash, and most of them call curl."""
    if "reader" in request.fixturenames:
        needs.BASH.path()
        needs.CURL.path()
