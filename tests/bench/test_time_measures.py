import pytest

from bench.method import Method
from bench.slice_shapes import loaded_peer
from bench.tables import Dataset
from bench.time_measures import QUESTIONS, against_duckdb, compared
from bench.timing import Unfinished


@pytest.fixture(scope="module")
def method(tmp_path_factory):
    return Method(Dataset(tmp_path_factory.mktemp("bench"), 0.001, rough=True), repeats=1, time_limit=120)


@pytest.mark.slow
def test_a_real_server_agrees_with_duckdb_and_each_question_has_its_floor(method):
    assert [figure.at_least for figure in against_duckdb(method) if figure.at_least] == [20, 10]


def test_a_wrong_answer_gives_no_figure(method):
    with loaded_peer(method) as peer:
        rows = [[str(day), count] for day, count in peer.run(QUESTIONS[0].sql)[0]]
        assert compared(peer, QUESTIONS[0], rows, [1], repeats=1)
        rows[40][1] += 1
        with pytest.raises(Unfinished, match="rolling differs"):
            compared(peer, QUESTIONS[0], rows, [1], repeats=1)
