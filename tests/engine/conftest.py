import numpy as np
import pytest

from tests.engine.workshop import Workshop


@pytest.fixture
def shop(tmp_path):
    return Workshop(tmp_path)


@pytest.fixture
def chance():
    return np.random.default_rng(7)
