"""Define in SQL the members' totals, which a report's statement aggregates.

A job computes the same rows with an operator of its own (`totals.py`). Both steps have `keys` and the traits.

- `member_totals` has a row for each member of each variant. `joined0` is 1 if they count in the first range.
  `sum0` is the first of `totals`, which is NULL if they do not count in its range. `stratum` names the
  members who share a cap.
- `metric_totals` has a row for each `metric` that such a member has events for, and their `total0` in the
  first range.

Where amounts can have been rounded, each total has a `_gross` beside it: the total of its terms' sizes.
"""

from collections.abc import Iterable

from cubemill.engine.experiments.request import DateRange, ExperimentRequest, MetricDefinition
from cubemill.engine.experiments.sources import ASSIGNMENTS, MEMBERS, METRICS, RANGES, Sources
from cubemill.engine.experiments.statistics import ROUNDING
from cubemill.engine.query.model import WindowTotal
from cubemill.engine.query.parsing.syntax import text_literal
from cubemill.engine.sql_types import INTEGERS

RANGE = ["range_name", "first_day", "last_day"]
METRIC = "CAST(metric AS VARCHAR)"
IS_DAILY = "bool_and(moment = CAST(moment AS DATE))"
PERIODS = f"""
    SELECT DISTINCT CAST(experiment AS VARCHAR) AS planned, CAST(range_name AS VARCHAR) AS range_name,
        CAST(first_day AS DATE) AS first_day, CAST(last_day AS DATE) AS last_day
    FROM {RANGES} WHERE experiment IS NOT NULL"""

_FLOAT_ROUNDING = 2.0**-23


class MemberSteps:
    def __init__(self, request: ExperimentRequest, sources: Sources) -> None:
        self.request, self.sources = request, sources
        self.periods: list[DateRange | None] = [*request.listed_ranges] or [None]
        """None stands for the range in a member's own row."""
        self.range = [] if request.listed_ranges else RANGE
        has_segments = "segment" in sources.tables[ASSIGNMENTS].columns
        self.strata = ["experiment", *(["segment"] if has_segments else []), *self.range]
        self.keys = [*self.strata, "variant"]
        self.may_be_daily = all(c.type.startswith("TIMESTAMP") for c in (sources.moment, sources.since))
        is_exact = sources.amount.type in (*INTEGERS, "BOOLEAN")
        self.rounding = 0 if is_exact else _FLOAT_ROUNDING if sources.amount.type == "FLOAT" else ROUNDING
        definitions = request.definitions.values()
        self.has_caps = any(definition.cap for definition in definitions)
        wanted = (totals_of(each, i) for each in definitions for i in range(len(self.periods)))
        self.totals = list(dict.fromkeys(total for totals in wanted for total in totals))
        self.plain = request.only and [name for name in request.only if name not in request.define]
        """The table's own metrics that are reported. None is all that no definition replaces."""

    @property
    def has_plain(self) -> bool:
        return self.plain != []

    @property
    def span(self) -> DateRange | None:
        if not (listed := self.request.listed_ranges):
            return None
        starts, ends = ([getattr(period, end) for period in listed] for end in ("start", "end"))
        return DateRange(start=min(starts) if all(starts) else None, end=max(ends) if all(ends) else None)

    def steps(self) -> dict[str, str]:
        """By name. They read the request's tables, and the steps `clock` and `periods` where needed."""
        steps = self._enrolment()
        if traits := self.sources.traits:
            # One row for each member, so that joining it counts nobody twice.
            least = ", ".join(f"min({trait}) AS {trait}" for trait in traits)
            steps["traits"] = f"SELECT member, {least} FROM {MEMBERS} GROUP BY member"
        return steps | self._member_totals() | (self._metric_totals() if self.has_plain else {})

    def _enrolment(self) -> dict[str, str]:
        """The steps that give each member's variant, and the time from which their events count."""
        experiments = self.request.experiments
        # An event that has only a day counts from the day of the assignment.
        start = "CAST(since AS DATE)" if self.sources.moment.type == "DATE" else "since"
        chosen = f"AND {among('CAST(experiment AS VARCHAR)', experiments)}" if experiments else ""
        enrolled = "FROM assigned JOIN variants USING (experiment, member)"
        if self.may_be_daily:
            enrolled = f"""
                SELECT experiment, segment, variant, member, crossed,
                    CASE WHEN is_daily THEN CAST(since AS DATE) ELSE since END AS since
                {enrolled} CROSS JOIN clock"""
        in_ranges = """
            FROM enrolled JOIN periods ON CAST(experiment AS VARCHAR) = planned
            WHERE coalesce(first_day <= last_day, true)"""
        return {
            "assigned": f"""
            SELECT experiment, segment, variant, member, min({start}) AS since FROM {ASSIGNMENTS}
            WHERE experiment IS NOT NULL AND variant IS NOT NULL AND member IS NOT NULL AND since IS NOT NULL
            {chosen} GROUP BY ALL""",
            "variants": """
            SELECT experiment, member, min(variant) <> max(variant) AS crossed FROM assigned GROUP BY ALL""",
            "enrolled": enrolled,
            "in_ranges": in_ranges if self.range else "FROM enrolled",
        }

    def _member_totals(self) -> dict[str, str]:
        joined = [f"NOT crossed AND {_has_joined(period)}" for period in self.periods]
        columns = [f"CASE WHEN {test} THEN 1 END AS joined{i}" for i, test in enumerate(joined)]
        columns += [f"{stratum(self.strata)} AS stratum"] if self.has_caps else []
        if not self.totals:
            return {"member_totals": self._with_traits(columns, "in_ranges")}
        sums = []
        for n, total in enumerate(self.totals):
            time = f"moment >= since AND {within(self.periods[total.period])}"
            if days := total.days_before:
                time = f"moment >= CAST(since AS DATE) - {days} AND moment < CAST(since AS DATE)"
            sums += self._sums(f"sum{n}", f"{METRIC} = {text_literal(total.metric)} AND {time}")
            columns += [
                f"CASE WHEN {joined[total.period]} THEN coalesce({value}, 0) END AS {name}"
                for name, value in self._settled(f"sum{n}").items()
            ]
        read = among(METRIC, (total.metric for total in self.totals))
        return {
            "member_sums": f"""
            SELECT {", ".join(self.keys)}, enrolled.member, since, crossed, {", ".join(sums)}
            FROM in_ranges AS enrolled
            LEFT JOIN (FROM {METRICS} WHERE {read}) AS event ON event.member = enrolled.member
            GROUP BY ALL""",
            "member_totals": self._with_traits(columns, "member_sums"),
        }

    def _metric_totals(self) -> dict[str, str]:
        define = self.request.define
        others = f"NOT {among(METRIC, define)}" if define else "metric IS NOT NULL"
        sums, columns = [], [f"{METRIC} AS metric"]
        for i, period in enumerate(self.periods):
            sums += self._sums(f"total{i}", within(period))
            columns += [f"{value} AS {name}" for name, value in self._settled(f"total{i}").items()]
        return {
            "metric_sums": f"""
            SELECT {", ".join(self.keys)}, enrolled.member, metric, {", ".join(sums)}
            FROM {METRICS} AS event JOIN in_ranges AS enrolled
                ON event.member = enrolled.member AND moment >= since
            WHERE NOT crossed AND {among(METRIC, self.plain) if self.plain else others}
                AND {within(self.span)} GROUP BY ALL""",
            "metric_totals": self._with_traits(columns, "metric_sums"),
        }

    def _with_traits(self, columns: list[str], step: str) -> str:
        traits = self.sources.traits
        return f"""
            SELECT {", ".join([*self.keys, *traits, *columns])}
            FROM {step} {"LEFT JOIN traits USING (member)" if traits else ""}"""

    def _sums(self, name: str, condition: str) -> list[str]:
        total = f"sum(CAST(amount AS DOUBLE)) FILTER ({condition}) AS {name}"
        gross = f"sum(abs(CAST(amount AS DOUBLE))) FILTER ({condition}) AS {name}_gross"
        return [total, gross] if self.rounding else [total]

    def _settled(self, name: str) -> dict[str, str]:
        """A purchase and its refunds add up to zero, whatever rounding has left of them."""
        if not self.rounding:
            return {name: name}
        total = f"CASE WHEN abs({name}) < {name}_gross * {self.rounding:e} THEN 0 ELSE {name} END"
        return {name: total, f"{name}_gross": f"{name}_gross"}


def totals_of(definition: MetricDefinition, period: int) -> list[WindowTotal]:
    """A member's figures, in the order of `MetricDefinition.variables`."""
    windows = (0, definition.days_before) if definition.cuped else (0,)
    return [
        WindowTotal(metric=name, period=period, days_before=days)
        for days in windows
        for name in definition.sources
    ]


def stratum(keys: Iterable[str]) -> str:
    """One text that is never NULL, and is equal only where all the keys are, so that a plain join serves."""
    texts = (f"CAST({key} AS VARCHAR)" for key in keys)
    return " || ".join(f"coalesce(CAST(length({text}) AS VARCHAR) || ':' || {text}, '-')" for text in texts)


def among(column: str, names: Iterable[str]) -> str:
    return f"({column} IN ({', '.join(map(text_literal, dict.fromkeys(names)))}))"


def within(period: DateRange | None, moment: str = "moment") -> str:
    if period is None:
        return f"coalesce({moment} >= first_day, true) AND coalesce({moment} < last_day + 1, true)"
    tests = [f"{moment} >= DATE '{period.start}'"] if period.start else []
    tests += [f"{moment} < DATE '{period.end}' + 1"] if period.end else []
    return " AND ".join(tests) or "true"


def _has_joined(period: DateRange | None) -> str:
    if period is None:
        return "coalesce(since < last_day + 1, true)"
    return f"since < DATE '{period.end}' + 1" if period.end else "true"
