"""Data on which a careless report gives a confident and wrong answer."""

from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.experiments.statistics import Sample, compare
from tests.engine.experiments.test_report import FIRST, report, small
from tests.exactness.mill import mill


def sample(totals):
    return Sample(len(totals), np.mean(totals), np.var(totals, ddof=1))


def test_a_control_whose_mean_may_be_zero_bounds_no_lift():
    found = compare(sample([1] * 1000), sample([1] * 998 + [1000] * 2), 0.95)

    assert found.p_value == pytest.approx(0.157, abs=0.001)
    assert found.lift_interval is not None and found.lift_interval[0] < 0 < found.lift_interval[1]
    assert compare(sample([1] * 1000), sample([0] * 998 + [1000] * 2), 0.95).lift_interval is None


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_for_lift_agrees_with_the_test(sign):
    chance, verdicts = np.random.default_rng(3), set()
    for _ in range(500):
        treated, control = (sample(sign * chance.lognormal(centre, 1.5, 60)) for centre in (0.5, 0))
        found = compare(treated, control, 0.95)
        if found.lift_interval:
            low, high = found.lift_interval
            assert low < found.lift < high
            verdicts.add((found.p_value < 0.05, not low < 0 < high))

    assert verdicts == {(True, True), (False, False)}


@pytest.mark.parametrize("kind", [pa.timestamp("ns"), pa.timestamp("us", UTC)], ids=str)
def test_times_that_are_all_midnight_are_days(kind):
    tables = small(["off"], [(0, datetime(2025, 3, day), day) for day in (1, 2)], datetime(2025, 3, 1, 9))
    tables["metrics"] = tables["metrics"].set_column(1, "date", tables["metrics"]["date"].cast(kind))
    with mill(**tables) as engine:
        made = report(engine, define={"capped": {"of": "m", "cap": 0.5}})

    assert [found.mean for found in made.results] == [3, 3]
    assert "midnight" in made.warnings[0]


def test_a_segment_that_has_lost_a_variant_is_a_mismatch():
    tables = small(["off"] * 100 + ["off", "on"] * 50, [(0, FIRST, 1)])
    tables["assigned"] = tables["assigned"].append_column("segment", [["a"] * 100 + ["b"] * 100])
    with mill(**tables) as engine:
        lost, whole = report(engine).checks

    assert (lost.members, lost.sample_ratio_mismatch) == ({"off": 100, "on": 0}, True)
    assert not whole.sample_ratio_mismatch


@pytest.mark.parametrize("kind", [pa.float64(), pa.float32()], ids=str)
@pytest.mark.parametrize("buyers", [(0, 1, 2), (0, 0, 0)])
def test_a_mean_within_rounding_of_zero_has_no_lift(buyers, kind):
    events = [*zip(buyers, [FIRST] * 3, [19.99, 4.99, -24.98], strict=True), (3, FIRST, 1e-20)]
    tables = small(["off"] * 3 + ["on"] * 3, events)
    tables["metrics"] = tables["metrics"].set_column(3, "value", tables["metrics"]["value"].cast(kind))
    with mill(**tables) as engine:
        made = report(engine, define={"same": {"of": "m"}, "bought": {"of": "m", "any": True}})

    found = {(each.metric, each.variant): each for each in made.results}
    for metric in ("m", "same"):
        assert (found[metric, "off"].mean, found[metric, "on"].lift) == (0, None)
        assert found[metric, "on"].mean > 0
    assert found["bought", "off"].mean == pytest.approx(2 / 3 if buyers[1] else 0)


def test_a_misspelt_name_is_warned_of_with_the_nearest():
    tables = small(["off", "treated"], [(0, FIRST, 1)])
    tables["assigned"] = tables["assigned"].set_column(1, "experiment", [["banner"] * 2])
    tables["metrics"] = tables["metrics"].set_column(2, "metric", [["clicks"]])
    with mill(**tables) as engine:
        chosen = report(engine, experiments=["baner"])
        made = report(
            engine,
            allocation={"bannr": {"off": 1}, "banner": {"off": 1, "traeted": 1}},
            define={"rate": {"of": "clikcs"}},
            only=["rate", "click"],
        )
        assert report(engine).warnings == []

    assert chosen.warnings == ['experiments: There is no experiment "baner". Did you mean "banner"?']
    assert made.warnings == [
        'allocation: There is no experiment "bannr". Did you mean "banner"?',
        'allocation.banner: There is no variant "traeted". Did you mean "treated"?',
        'only: There is no metric "click". Did you mean "clicks"?',
        'define.rate: There is no metric "clikcs". Did you mean "clicks"?',
    ]
