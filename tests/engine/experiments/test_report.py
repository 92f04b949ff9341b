"""An experiment's report equals what SciPy makes of per-member totals from plain loops."""

import random
from collections import defaultdict
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.experiments import ExperimentRequest, build_report, experiment_query
from cubemill.engine.experiments import report as reports
from tests.exactness.mill import PLAIN, SCATTERED, mill

FIRST = date(2025, 3, 1)
RANGES = {"early": (FIRST, FIRST + timedelta(4)), "late": (FIRST + timedelta(3), FIRST + timedelta(9))}
REQUEST = {"metrics": "metrics", "assignments": "assigned", "control": "off"}


def report(engine, **fields):
    request = ExperimentRequest.model_validate(REQUEST | fields)
    return build_report(request, engine.run_query(experiment_query(request, engine.tables)).to_batches())


def population():
    chance = random.Random(4)

    def day():
        return FIRST + timedelta(chance.randrange(12))

    assigned = []
    for member in range(500):
        for experiment, variants in (("banner", ["off", "on"]), ("price", ["off", "low", "high"])):
            row = {"member": member, "experiment": experiment, "variant": chance.choice(variants)}
            row["segment"] = ["new", None][member % 2]
            assigned += [row | {"date": day()} for _ in range(chance.choice([0, 1, 1, 3]))]
            if chance.random() < 0.05:
                assigned.append(row | {"variant": chance.choice(variants), "segment": "new", "date": day()})
    metrics = [
        {
            "member": chance.randrange(100, 600),
            "date": day(),
            "metric": chance.choice(["clicks", "spend"]),
            "value": chance.choice([None, *range(9)]),
        }
        for _ in range(2500)
    ]
    members = [
        {"member": member, "country": ["de", "fr", None][member % 3]} for member in (*range(450), 7, 7)
    ]
    return {"assigned": assigned, "metrics": metrics, "members": members}


def member_totals(rows):
    """Give each group's totals by variant, and the members who are in two variants."""
    variants, since, events = defaultdict(set), {}, defaultdict(list)
    for row in rows["assigned"]:
        variants[row["experiment"], row["member"]].add(row["variant"])
        key = row["experiment"], row["segment"], row["variant"], row["member"]
        since[key] = min(row["date"], since.get(key, date.max))
    for row in rows["metrics"]:
        events[row["member"], row["metric"]].append(row)
    country = {row["member"]: row["country"] for row in rows["members"]}
    totals, crossed = defaultdict(lambda: defaultdict(list)), defaultdict(set)
    for (experiment, segment, variant, member), first in since.items():
        if len(variants[experiment, member]) > 1:
            crossed[experiment, segment].add(member)
            continue
        for name, (start, end) in RANGES.items():
            for metric in ("clicks", "spend") if first <= end else ():
                total = sum(
                    e["value"] or 0 for e in events[member, metric] if max(start, first) <= e["date"] <= end
                )
                for split in ((None, None), ("country", country.get(member))):
                    totals[experiment, segment, *split, metric, name][variant].append(total)
    return totals, crossed


@pytest.mark.parametrize("setup", [PLAIN, SCATTERED], ids=["plain", "scattered"])
def test_every_figure_agrees_with_scipy(setup):
    rows = population()
    ranges = [{"name": name, "start": start, "end": end} for name, (start, end) in RANGES.items()]
    shares = {"off": 2, "low": 1, "high": 1}
    with mill(setup, **{name: pa.Table.from_pylist(table) for name, table in rows.items()}) as engine:
        members = {"table": "members", "dimensions": ["country"]}
        made = report(engine, ranges=ranges, members=members, confidence=0.9, allocation={"price": shares})

    totals, crossed = member_totals(rows)
    assert len(made.results) == sum(map(len, totals.values()))
    for found in made.results:
        group = totals[
            found.experiment, found.segment, found.dimension, found.value, found.metric, found.range
        ]
        ours, control = np.array(group[found.variant]), np.array(group["off"])
        assert (found.members, found.mean, found.variance) == pytest.approx(
            (len(ours), ours.mean(), ours.var(ddof=1))
        )
        if found.variant == "off":
            assert (found.lift, found.p_value) == (None, None)
            continue
        welch = stats.ttest_ind(ours, control, equal_var=False)
        assert found.p_value == pytest.approx(welch.pvalue)
        assert found.difference_interval == pytest.approx(tuple(welch.confidence_interval(0.9)))
        assert found.lift == (pytest.approx(ours.mean() / control.mean() - 1) if control.any() else None)
    assert len(made.checks) == 8
    for check in made.checks:
        group = totals[check.experiment, check.segment, None, None, "clicks", check.range]
        sizes = [len(group[variant]) for variant in check.members]
        planned = np.array(
            [shares[variant] if check.experiment == "price" else 1 for variant in check.members]
        )
        assert list(check.members.values()) == sizes
        assert check.sample_ratio_p_value == pytest.approx(
            stats.chisquare(sizes, planned / planned.sum() * sum(sizes)).pvalue
        )
        assert check.members_in_two_variants == len(crossed[check.experiment, check.segment]) > 0


def test_a_a_tests_give_five_percent_false_positives_and_their_intervals_cover_zero():
    chance, members, experiments = np.random.default_rng(2), 300, 600
    # A few members make most events, so a test that took events for its units would cry wolf far more often.
    who = np.repeat(np.arange(members), chance.negative_binomial(1, 0.15, members))
    metrics = pa.table(
        {
            "member": who,
            "date": [FIRST] * len(who),
            "metric": ["m"] * len(who),
            "value": chance.exponential(size=len(who)),
        }
    )
    assigned = pa.table(
        {
            "member": np.tile(np.arange(members), experiments),
            "experiment": np.repeat(np.arange(experiments), members),
            "variant": chance.choice(["off", "on"], members * experiments),
            "date": [FIRST] * (members * experiments),
        }
    )
    with mill(metrics=metrics, assigned=assigned) as engine:
        made = report(engine)

    treated = [found for found in made.results if found.variant == "on"]
    assert len(treated) == experiments
    # The bounds are three standard errors from 5%.
    assert 0.023 < np.mean([found.p_value < 0.05 for found in treated]) < 0.077
    assert (
        0.023
        < np.mean([not found.lift_interval[0] < 0 < found.lift_interval[1] for found in treated])
        < 0.077
    )
    assert sum(check.sample_ratio_mismatch for check in made.checks) <= 3


def small(variants, events, assigned_at=FIRST):
    assigned = {"member": range(len(variants)), "experiment": ["e"] * len(variants), "variant": variants}
    metrics = [
        {"member": member, "date": moment, "metric": "m", "value": value} for member, moment, value in events
    ]
    return {
        "assigned": pa.table(assigned | {"date": [assigned_at] * len(variants)}),
        "metrics": pa.Table.from_pylist(metrics),
    }


@pytest.mark.parametrize(
    ("moments", "mean"),
    [
        ([FIRST - timedelta(1), FIRST, FIRST + timedelta(1)], 2),
        (
            [
                datetime(2025, 3, 1, 11),
                datetime(2025, 3, 1, 12),
                datetime(2025, 3, 1, 23, 59),
                datetime(2025, 3, 2),
            ],
            6,
        ),
    ],
    ids=["days", "timestamps"],
)
def test_events_count_from_the_assignment_to_the_end_of_the_last_day(moments, mean):
    events = [(0, moment, 2**position) for position, moment in enumerate(moments)]
    with mill(**small(["off"], events, datetime(2025, 3, 1, 12))) as engine:
        [found] = report(engine, ranges=[{"end": FIRST}]).results

    assert (found.range, found.members, found.mean, found.variance) == ("..2025-03-01", 1, mean, None)


def test_a_lopsided_split_is_a_mismatch_unless_it_was_planned():
    with mill(**small(["off"] * 900 + ["on"] * 100, [(0, FIRST, 1)])) as engine:
        flags = [
            report(engine, allocation=allocation).checks[0].sample_ratio_mismatch
            for allocation in (
                {},
                {"e": {"off": 9, "on": 1}},
                {"e": {"off": 9, "on": 1, "lost": 1}},
                {"e": {"off": 1}},
            )
        ]

    assert flags == [True, False, True, True]


def test_what_cannot_be_estimated_is_null():
    with mill(**small(["off", "off", "on", "on"], [(2, FIRST, True), (3, FIRST, True)])) as engine:
        _, constant = report(engine).results
        misspelt = report(engine, control="of")
        nobody = report(engine, ranges=[{"end": FIRST - timedelta(1)}, {}]).results[1]

    assert (constant.difference, constant.lift, constant.p_value) == (1, None, None)
    assert not misspelt.checks[0].has_control
    assert {found.difference for found in misspelt.results} == {None}
    assert (nobody.members, nobody.mean) == (0, None)


def test_names_are_text_and_hide_none_of_ours():
    tables = small(["off", "on"], [(1, FIRST, 5)])
    renamed = tables["metrics"].rename_columns(["since", 'a"b', "value", "member"])
    assigned = tables["assigned"].set_column(1, "experiment", [["it's", "it's"]])
    metrics = {"table": "totals", "member": "since", "date": 'a"b', "metric": "value", "value": "member"}
    with mill(totals=renamed, metrics=assigned) as engine:
        made = report(engine, metrics=metrics, assignments="metrics", experiments=["it's", "') OR (true"])
        assert (
            report(engine, metrics=metrics, assignments="metrics", experiments=["') OR ('' = '"]).checks == []
        )

    assert [found.mean for found in made.results] == [0, 5]


def test_a_report_has_a_limit(monkeypatch):
    monkeypatch.setattr(reports, "MAX_RESULTS", 2)

    with (
        mill(**small(["off", "on", "other"], [(0, FIRST, 1)])) as engine,
        pytest.raises(InvalidRequest, match="fewer"),
    ):
        report(engine)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"metrics": "metric"}, 'metrics: There is no table "metric". Did you mean "metrics"?'),
        ({"metrics": {"table": "metrics", "value": "valeu"}}, 'metrics.value: There is no column "valeu".'),
        ({"metrics": {"table": "metrics", "value": "metric"}}, 'metrics.value: "metric" is VARCHAR'),
        ({"metrics": {"table": "metrics", "member": "metric"}}, "metrics.member: "),
        ({"assignments": {"table": "assigned", "date": "variant"}}, "assignments.date: "),
        ({"assignments": {"table": "assigned", "segment": "cohort"}}, "assignments.segment: "),
        ({"members": {"table": "assigned", "dimensions": ["country"]}}, "members.dimensions: "),
    ],
)
def test_an_error_names_the_field(fields, message):
    with mill(**small(["off"], [(0, FIRST, 1)])) as engine, pytest.raises(InvalidRequest) as caught:
        report(engine, **fields)

    assert str(caught.value).startswith(message)
