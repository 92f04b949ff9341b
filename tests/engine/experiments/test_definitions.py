"""Defined metrics, ranges from a table and corrections, against tea-tasting and statsmodels."""

import warnings
from collections import defaultdict
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pydantic import ValidationError

from cubemill.engine.experiments import ExperimentRequest
from cubemill.engine.experiments.estimates import Moments, estimate
from cubemill.engine.experiments.request import MetricDefinition
from cubemill.engine.experiments.statistics import Sample, compare
from tests.engine.experiments.test_report import FIRST, REQUEST, report, small
from tests.exactness.mill import PLAIN, Setup, mill

DEFINE = {
    "ctr": {"of": "clicks", "over": "views"},
    "converted": {"of": "spend", "any": True},
    "spend": {"of": "spend", "cap": 0.9, "cuped": "5 days"},
    "steady": {"of": "clicks", "over": "views", "cap": 0.95, "cuped": "3 days"},
}
SCATTERED = Setup(partitions=2, batches=2, seed=1)
CONTROLS = {"banner": "off", "ranker": "old"}
DAYS = {"early": (0, 4), "late": (3, 9)}


def day(number):
    return FIRST + timedelta(int(number))


def population():
    chance, members = np.random.default_rng(8), 400
    assigned = pd.DataFrame(
        {
            "member": np.tile(np.arange(members), 2),
            "experiment": np.repeat(list(CONTROLS), members),
            "variant": [*chance.choice(["off", "on"], members), *chance.choice(["old", "new"], members)],
            "segment": chance.choice(["new", None], 2 * members),
            "day": chance.integers(0, 7, 2 * members),
        }
    )
    who = np.repeat(np.arange(members), chance.negative_binomial(2, 0.07, members))
    events = pd.DataFrame(
        {
            "member": who,
            "day": chance.integers(-6, 12, len(who)),
            "metric": chance.choice(["clicks", "views", "spend"], len(who)),
            "value": chance.lognormal(size=len(who)),
        }
    )
    traits = pd.DataFrame({"member": range(members), "country": chance.choice(["de", None], members)})
    return assigned, events, traits.assign(platform=chance.choice(["ios", "web"], members))


def dated(frame):
    return pa.Table.from_pandas(frame.drop(columns="day")).append_column(
        "date", [list(map(day, frame["day"]))]
    )


def figures(assigned, events, definition, first, last):
    """A row for each of a segment's members in a range."""
    rows = assigned[assigned["day"] <= last].set_index("member")
    seen = events.merge(rows["day"].rename("since"), on="member")
    before = int(definition.get("cuped", "0").split()[0])
    during = seen["day"].between(first, last) & (seen["day"] >= seen["since"])
    earlier = (seen["since"] - seen["day"]).between(1, before)
    for role in {"of", "over"} & definition.keys():
        for column, counts in ((role, during), (f"{role}_before", earlier)):
            totals = seen[counts & (seen["metric"] == definition[role])].groupby("member")["value"].sum()
            rows[column] = totals.reindex(rows.index, fill_value=0.0)
        if definition.get("any"):
            rows[role] = (rows[role] > 0).astype(float)
        if "cap" in definition:
            rows[role] = rows[role].clip(upper=np.quantile(rows[role], definition["cap"]))
    return rows.reset_index()


def tasted(rows, definition, control, variant):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import tea_tasting

        over, cuped = "over" in definition, "cuped" in definition
        columns = ["of", over and "over", cuped and "of_before", over and cuped and "over_before"]
        metric = tea_tasting.RatioOfMeans(*(column or None for column in columns))
        table = pa.Table.from_pandas(rows[["variant", *filter(None, columns)]], preserve_index=False)
        return metric.analyze(table, control, variant, "variant")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setup", "correction"), [(PLAIN, "holm"), (SCATTERED, "bh")], ids=["listed", "table"]
)
def test_every_figure_agrees_with_tea_tasting_and_statsmodels(setup, correction):
    from statsmodels.stats.multitest import multipletests

    assigned, events, traits = population()
    ranges = [{"name": name, "start": day(first), "end": day(last)} for name, (first, last) in DAYS.items()]
    pairs = {(experiment, name) for experiment in CONTROLS for name in DAYS}
    periods = [{"experiment": "banner"} | each for each in ranges] + [{"experiment": "ranker"} | ranges[1]]
    if setup is SCATTERED:
        ranges, pairs = {"table": "periods"}, pairs - {("ranker", "early")}
    tables = {"users": pa.Table.from_pandas(traits), "periods": pa.Table.from_pylist(periods * 2)}
    with mill(setup, assigned=dated(assigned), metrics=dated(events), **tables) as engine:
        made = report(
            engine,
            control=CONTROLS,
            ranges=ranges,
            members={"table": "users", "dimensions": ["platform", ["country", "platform"]]},
            define=DEFINE,
            only=[*DEFINE, "views"],
            correction=correction,
        )

    assert made.warnings == []
    assert len(made.results) == len(pairs) * 2 * 7 * 5 * 2
    families, wheres = defaultdict(list), [{}, {"platform": "ios"}, {"country": None, "platform": "web"}]
    checked = 0
    for found in made.results:
        if found.p_value is not None:
            families[found.experiment, found.range].append(found)
        if found.variant in CONTROLS.values() or found.where != wheres[checked % 3]:
            continue
        checked += 1
        segment = (assigned["experiment"] == found.experiment) & (
            assigned["segment"].isna() == (not found.segment)
        )
        definition = DEFINE.get(found.metric, {"of": found.metric})
        rows = figures(assigned[segment], events, definition, *DAYS[found.range]).merge(traits, on="member")
        for name, value in found.where.items():
            rows = rows[rows[name].isna() if value is None else rows[name] == value]
        expected = tasted(rows, definition, CONTROLS[found.experiment], found.variant)
        assert found.members == (rows["variant"] == found.variant).sum()
        assert (found.mean, found.lift, found.p_value, *found.difference_interval) == pytest.approx(
            (
                expected.treatment,
                expected.rel_effect_size,
                expected.pvalue,
                expected.effect_size_ci_lower,
                expected.effect_size_ci_upper,
            )
        )
    assert families.keys() == pairs
    for family in families.values():
        method = {"holm": "holm", "bh": "fdr_bh"}[correction]
        expected = multipletests([each.p_value for each in family], method=method)[1]
        assert [each.adjusted_p_value for each in family] == pytest.approx(expected)


def test_ranges_in_a_table_that_cannot_be_used_are_warned_of():
    tables = small(["off", "on", "off"], [(1, FIRST, 2), (1, day(1), 3)])
    tables["assigned"] = tables["assigned"].set_column(1, "experiment", [["banner", "banner", "ranker"]])
    periods = {
        "experiment": ["banner"] * 3 + ["rankr"],
        "start": [None, day(1), day(2), None],
        "end": [FIRST, None, day(1), None],
    }
    with mill(periods=pa.table(periods), **tables) as engine:
        made = report(engine, ranges={"table": "periods"})

    treated = {found.range: found.mean for found in made.results if found.variant == "on"}
    assert treated == {"..2025-03-01": 2, "2025-03-02..": 3}
    assert made.warnings == [
        'ranges: There is no experiment "rankr". Did you mean "ranker"?',
        'ranges: A range of "banner" ends before it starts, so it is left out.',
        'ranges: The table has no row for "ranker", so that experiment is left out.',
    ]


def test_no_denominator_gives_no_ratio_and_no_history_no_adjustment():
    tables = small(["off", "off", "on", "on"], [(2, FIRST, 1), (3, FIRST, 4)])
    with mill(**tables) as engine:
        made = report(engine, define={"ratio": {"of": "m", "over": "m"}, "z": {"of": "m", "cuped": "7 days"}})

    plain, ratio, adjusted = (
        [(each.mean, each.variance) for each in made.results[i : i + 2]] for i in (0, 2, 4)
    )
    assert plain == adjusted == [(0, 0), (2.5, 4.5)]
    assert ratio == [(None, None), (1, 0)]


@pytest.mark.parametrize("fields", [{"any": True, "cap": 0.9}, {"cap": 99}, {"cuped": "a while"}])
def test_a_definition_that_makes_no_sense_is_refused(fields):
    with pytest.raises(ValidationError, match=r"define\.x"):
        ExperimentRequest.model_validate(REQUEST | {"define": {"x": {"of": "m"} | fields}})


@pytest.mark.slow
@pytest.mark.parametrize("over", [None, "views"])
def test_adjusted_intervals_cover_as_often_as_they_claim(over):
    chance, covered = np.random.default_rng(5), []
    definition = MetricDefinition(of="clicks", over=over, cuped="7 days")

    def moments(rate):
        habit = chance.gamma(2, 5, 400)
        views, earlier = chance.poisson(habit, (2, 400))
        clicks, clicked = chance.binomial(views, rate), chance.binomial(earlier, 0.4)
        rows = np.array([clicks, views, clicked, earlier] if over else [clicks, clicked])
        return Moments(400, rows.mean(axis=1), np.cov(rows, ddof=0), np.zeros(len(rows)))

    for _ in range(1000):
        samples = estimate(definition, {"on": moments(0.8), "off": moments(0.4)})
        found = compare(samples["on"], samples["off"], 0.9)
        (low, high), (least, most) = found.lift_interval, found.difference_interval
        covered.append((low < 1 < high, least < (0.4 if over else 4) < most))

    assert np.mean(covered, axis=0) == pytest.approx([0.9, 0.9], abs=0.035)


def test_a_a_tests_that_are_read_daily_keep_their_error_rate():
    chance, sizes, fixed, sequential = np.random.default_rng(7), np.arange(100, 3001, 100), [], []
    for _ in range(400):
        totals = chance.exponential(size=(2, sizes[-1]))
        means, squares = (np.cumsum(each, axis=1)[:, sizes - 1] / sizes for each in (totals, totals**2))
        variances = (squares - means**2) * sizes / (sizes - 1)
        days = [
            compare(
                *(Sample(size, means[arm, i], variances[arm, i]) for arm in (0, 1)), 0.95, sequential=True
            )
            for i, size in enumerate(sizes)
        ]
        fixed.append(any(each.p_value < 0.05 for each in days))
        sequential.append(
            any(not each.sequential_interval[0] < 0 < each.sequential_interval[1] for each in days)
        )

    assert np.mean(sequential) < 0.05 < 0.2 < np.mean(fixed)
    assert np.ptp(days[-1].sequential_interval) < 1.6 * np.ptp(days[-1].difference_interval)
