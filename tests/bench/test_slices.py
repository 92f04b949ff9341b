import json
import threading
from dataclasses import replace
from datetime import date
from decimal import Decimal
from itertools import islice

import httpx
import pytest

from bench.kpi import home_size
from bench.method import Method
from bench.shortfalls import faults, missed_floors
from bench.slice_shapes import SHAPES, Slice, difference, loaded_peer, random_slices
from bench.slice_traffic import Answer, Replies, answers_to_check, ask, mixed_answer, traffic_figures
from bench.slices import Sample, SliceRun, checked_sample, growth_figures, run_slices, speed_figures
from bench.tables import Dataset
from bench.timing import Unfinished

COUNTRIES = [f"country_{number}" for number in range(60)]
HALF_YEAR = Slice(SHAPES[1], date(2025, 1, 1), date(2025, 5, 31))


@pytest.fixture(scope="module")
def method(tmp_path_factory):
    return Method(Dataset(tmp_path_factory.mktemp("bench"), 0.001, rough=True), repeats=1, time_limit=120)


def missed(figures):
    return list(missed_floors([], {"slices": figures}))


def failed(figures):
    return list(faults([], {"slices": figures}))


def as_json(rows):
    return json.loads(json.dumps(rows, default=str))


def run_with(seconds, rows=100, memory=10**8):
    """DuckDB takes a second for each shape."""
    samples = [Sample(shape, taken, 1, rows, "index") for shape, taken in zip(SHAPES, seconds, strict=True)]
    return SliceRun(samples, memory)


@pytest.mark.slow
def test_a_real_server_answers_every_shape_as_duckdb_does(method, monkeypatch):
    monkeypatch.setattr("bench.slices.SLICES_A_REPEAT", 1)
    run = run_slices(method)
    assert [sample.shape for sample in run.samples] == list(SHAPES)
    assert all(sample.rows_selected for sample in run.samples)


@pytest.mark.parametrize(("leeway", "each"), [(0, 30), (0.2, 1800)])
def test_no_slice_is_asked_twice(leeway, each):
    slices = list(islice(random_slices(COUNTRIES, 1, leeway), each * len(SHAPES)))
    assert len(set(slices)) == len(slices)
    assert date(2025, 1, 1) <= min(asked.start for asked in slices)
    assert max(asked.end for asked in slices) <= date(2025, 6, 30)
    for asked in slices:
        assert (asked.end - asked.start).days == pytest.approx(asked.shape.days, rel=leeway)
        assert len(set(asked.countries)) == asked.shape.countries


@pytest.mark.parametrize(
    ("row", "is_same"),
    [
        (["None", 7, "1.5", 0.3], True),
        (["None", 7, 1.5, 0.1 + 0.2], True),
        ([None, 7, "1.50", 0.3], False),
        (["None", 8, "1.50", 0.3], False),
        (["None", 7, "1.51", 0.3], False),
        (["None", 7, None, 0.3], False),
        (["None", 7, "1.50", 0.300001], False),
        (["None", 7, "1.50"], False),
    ],
)
def test_answers_are_compared_by_value_in_any_order(row, is_same):
    theirs = [(None, 1, None, None), ("None", 7, Decimal("1.50"), 0.3)]
    assert (difference(HALF_YEAR, [row, [None, 1, None, None]], theirs) is None) == is_same


def test_a_wrong_answer_ends_the_measurement(method):
    with loaded_peer(method) as peer:
        rows = as_json(peer.answer(HALF_YEAR)[0])
        assert checked_sample(peer, HALF_YEAR, {"rows": rows, "answered_from": "index"}, 1).rows_selected
        with pytest.raises(Unfinished, match="7 rows against 8"):
            checked_sample(peer, HALF_YEAR, {"rows": rows[1:], "answered_from": "index"}, 1)


@pytest.mark.parametrize(
    ("seconds", "misses"),
    [
        ([0.05] * 5, []),
        ([0.2] * 5, ["Slices, geometric mean of the ratios: 5.00 × should be at least 10 ×"]),
        (
            [0.01, 0.01, 0.01, 0.5, 0.01],
            ["Slice tail, DuckDB's time over ours: 2.00 × should be at least 4 ×"],
        ),
    ],
)
def test_each_shape_and_their_mean_have_floors(seconds, misses):
    figures = speed_figures(run_with(seconds))
    assert missed(figures) == misses
    assert "1 from index" in figures[0].name


@pytest.mark.parametrize(
    ("seconds", "memory", "causes"),
    [(9, 9 * 10**8, []), (11, 9 * 10**8, ["time of month"]), (9, 11 * 10**8, ["growth in memory"])],
)
def test_time_and_memory_may_grow_only_as_the_rows_selected_do(seconds, memory, causes):
    figures = growth_figures("Tenfold", run_with([1] * 5), run_with([seconds, 1, 1, 1, 1], 1000, memory))
    assert failed(figures) == [f"Tenfold, {cause}: 11.00 × should be at most 10 ×" for cause in causes]


def test_the_home_is_measured_once_its_scratch_files_are_gone(method, tmp_path):
    source = method.dataset.path("clicks").stat().st_size
    (tmp_path / "store").mkdir()
    (tmp_path / "store" / "cube").write_bytes(bytes(2 * source))
    (tmp_path / "shuffle").write_bytes(bytes(2 * 10**6))
    [miss] = missed(home_size(tmp_path, method, quiet_seconds=0.01))
    assert "should be at most 2.5 ×" in miss

    threading.Timer(0.05, (tmp_path / "shuffle").unlink).start()
    assert home_size(tmp_path, method, quiet_seconds=1)[1].value == 2


def test_an_answer_that_mixes_versions_is_caught(method):
    extra = replace(method.dataset, seed=2).path("clicks")
    with loaded_peer(method) as peer:
        before = as_json(peer.answer(HALF_YEAR)[0])
        peer.append(extra)
        after = as_json(peer.answer(HALF_YEAR)[0])
    mixed = [*sorted(before, key=str)[:1], *sorted(after, key=str)[1:]]

    def judge(*answers):
        with loaded_peer(method) as peer:
            given = [Answer(HALF_YEAR, version, rows, 1) for version, rows in answers]
            return mixed_answer(given, {1: False, 2: True, 3: False}, peer, extra)

    assert judge((1, before), (2, after), (3, before)) is None
    assert "not that of version 2" in judge((1, before), (2, mixed))
    assert "not that of version 3" in judge((2, after), (3, after))
    assert "version 4, which no job made" in judge((4, before))


def test_the_answers_beside_a_change_of_version_are_checked():
    answers = [Answer(HALF_YEAR, 1 + number // 100, [], number) for number in range(205)]
    chosen = {answer.seconds for answer in answers_to_check(answers, seed=1)}
    assert len(chosen) == 65
    assert chosen >= {*range(90, 110), *range(190, 205)}


def test_refusals_errors_and_a_step_back_are_caught():
    waiting = [httpx.Response(429), httpx.Response(503), httpx.Response(429)]
    waiting += [httpx.Response(200, json={"version": version, "rows": []}) for version in (2, 1)]
    replies, versions = Replies(seconds=1), []
    with httpx.Client(
        base_url="http://127.0.0.1", transport=httpx.MockTransport(lambda _: waiting.pop(0))
    ) as client:
        for _ in range(4):
            ask(client, HALF_YEAR, versions, replies)
        with pytest.raises(Unfinished, match="version 1 after version 2"):
            ask(client, HALF_YEAR, versions, replies)
    figures = traffic_figures("Clients", replies, replies)
    assert failed(figures) == ["Clients, 5xx: 1 should be at most 0"]
    assert missed(figures) == [
        "Clients, refused: 2 should be at most 0",
        "Clients, versions served: 1 should be at least 2",
    ]
