"""Write the SQL behind an experiment report. A member is a unit of the experiment, such as a user.

A member with no events counts as zero. For the table's own metrics, the SQL leaves such members out of the
means and variances, and the report adds them from the group sizes. A defined metric has a row for every
member, since its cap and covariances need the zeros.

Each listed range is a filtered aggregate, so the tables are joined once however many there are. Ranges from a
table are joined to the members instead, and share one such aggregate.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations_with_replacement

from cubemill.engine.experiments.request import DateRange, ExperimentRequest, MetricDefinition
from cubemill.engine.experiments.sources import ASSIGNMENTS, MEMBERS, METRICS, RANGES, Sources, resolve
from cubemill.engine.experiments.statistics import ROUNDING
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.parsing.syntax import text_literal
from cubemill.engine.sql_types import INTEGERS

_FLOAT_ROUNDING = 2.0**-23
_RANGE = ["range_name", "first_day", "last_day"]
_METRIC = "CAST(metric AS VARCHAR)"


def experiment_sql(request: ExperimentRequest, tables: Mapping[str, Table]) -> str:
    """Write a SELECT whose `kind` column tells its rows apart, which `build_report` reads.

    - `size`: a variant's number of members.
    - `moments`: for a variant and a metric, the count, mean and variance of the active members' totals.
    - `defined`: for a variant, the means and covariances behind every defined metric.
    - `crossed`: the number of members who were assigned to two variants.
    - `range`: a row of the table of ranges.
    - `experiment`, `metric`: a name that the tables have, to check the request's against.
    - `daily`: every event is at midnight.
    """
    return _Writer(request, resolve(request, tables)).statement()


def figure(definition: int, period: int, *variables: int) -> str:
    """The stem of a `defined` row's column for one of a member's figures, or for a pair of them."""
    return "_".join(map(str, (definition, period, *variables)))


class _Writer:
    def __init__(self, request: ExperimentRequest, sources: Sources) -> None:
        self._request, self._sources = request, sources
        self._steps = dict(sources.selects)
        self._periods: list[DateRange | None] = [*request.listed_ranges] or [None]
        """None stands for the range in a member's own row."""
        self._range = [] if request.listed_ranges else _RANGE
        self._keys = ", ".join(["experiment", "segment", *self._range, "variant"])
        self._members = "in_ranges" if self._range else "enrolled"
        self._may_be_daily = all(c.type.startswith("TIMESTAMP") for c in (sources.moment, sources.since))
        is_exact = sources.amount.type in (*INTEGERS, "BOOLEAN")
        self._rounding = 0 if is_exact else _FLOAT_ROUNDING if sources.amount.type == "FLOAT" else ROUNDING

    def statement(self) -> str:
        self._enrol()
        selects = [*self._plain_moments(), *self._sizes(), *self._defined_moments(), *self._names()]
        steps = ",\n".join(f"{name} AS ({sql})" for name, sql in self._steps.items())
        return f"WITH {steps}" + "\n            UNION ALL BY NAME".join(selects)

    def _enrol(self) -> None:
        """Add the steps that give each member's variant, and the time from which their events count."""
        request, steps = self._request, self._steps
        if self._may_be_daily or request.definitions or request.only:
            midnight = "bool_and(moment = CAST(moment AS DATE))" if self._may_be_daily else "false"
            steps["logged"] = f"SELECT metric, {midnight} AS is_daily FROM {METRICS} GROUP BY metric"
        # An event that has only a day counts from the day of the assignment.
        start = "CAST(since AS DATE)" if self._sources.moment.type == "DATE" else "since"
        chosen = (
            f"AND {_among('CAST(experiment AS VARCHAR)', request.experiments)}" if request.experiments else ""
        )
        steps["assigned"] = f"""
            SELECT experiment, segment, variant, member, min({start}) AS since FROM {ASSIGNMENTS}
            WHERE experiment IS NOT NULL AND variant IS NOT NULL AND member IS NOT NULL AND since IS NOT NULL
            {chosen} GROUP BY ALL"""
        steps["variants"] = """
            SELECT experiment, member, min(variant) <> max(variant) AS crossed FROM assigned GROUP BY ALL"""
        enrolled = "FROM assigned JOIN variants USING (experiment, member)"
        if self._may_be_daily:
            steps["clock"] = "SELECT bool_and(is_daily) AS is_daily FROM logged"
            enrolled = f"""
                SELECT experiment, segment, variant, member, crossed,
                    CASE WHEN is_daily THEN CAST(since AS DATE) ELSE since END AS since
                {enrolled} CROSS JOIN clock"""
        steps["enrolled"] = enrolled
        if self._range:
            steps["periods"] = f"""
                SELECT DISTINCT CAST(experiment AS VARCHAR) AS planned,
                    CAST(range_name AS VARCHAR) AS range_name,
                    CAST(first_day AS DATE) AS first_day, CAST(last_day AS DATE) AS last_day
                FROM {RANGES} WHERE experiment IS NOT NULL"""
            steps["in_ranges"] = """
                FROM enrolled JOIN periods ON CAST(experiment AS VARCHAR) = planned
                WHERE coalesce(first_day <= last_day, true)"""
        if traits := self._sources.traits:
            # One row for each member, so that joining it counts nobody twice.
            least = ", ".join(f"min({trait}) AS {trait}" for trait in traits)
            steps["traits"] = f"SELECT member, {least} FROM {MEMBERS} GROUP BY member"

    def _sizes(self) -> Iterator[str]:
        sizes = [
            f"count(*) FILTER (NOT crossed AND {_has_joined(period)}) AS members{i}"
            for i, period in enumerate(self._periods)
        ]
        yield self._by_variant("size", sizes, self._members)
        yield """
            SELECT 'crossed' AS kind, CAST(experiment AS VARCHAR) AS experiment,
                CAST(segment AS VARCHAR) AS segment, count(DISTINCT member) AS crossed
            FROM enrolled WHERE crossed GROUP BY experiment, segment"""

    def _plain_moments(self) -> Iterator[str]:
        request = self._request
        if request.only:
            if not (names := [name for name in request.only if name not in request.define]):
                return
            wanted = _among(_METRIC, names)
        else:
            wanted = f"NOT {_among(_METRIC, request.define)}" if request.define else "metric IS NOT NULL"
        totals, moments = [], [f"{_METRIC} AS metric"]
        for i, period in enumerate(self._periods):
            totals += self._sums(f"total{i}", _within(period))
            total = self._total(f"total{i}")
            moments += [f"count(total{i}) AS members{i}", f"avg({total}) AS mean{i}"]
            moments += [f"var_pop({total}) AS variance{i}"]
            moments += [f"avg(total{i}_gross) * {self._rounding:e} AS noise{i}"] if self._rounding else []
        self._steps["totals"] = f"""
            SELECT {self._keys}, enrolled.member, metric, {", ".join(totals)}
            FROM {METRICS} AS event JOIN {self._members} AS enrolled
                ON event.member = enrolled.member AND moment >= since
            WHERE NOT crossed AND {wanted} AND {_within(self._span())} GROUP BY ALL"""
        yield self._by_variant("moments", moments, "totals", "metric")

    def _defined_moments(self) -> Iterator[str]:
        if not (definitions := list(self._request.definitions.values())):
            return
        sums: dict[str, str] = {}
        caps: dict[str, str] = {}
        figures, moments = [], []
        for d, definition in enumerate(definitions):
            for i, period in enumerate(self._periods):
                for v, condition in enumerate(_conditions(definition, period)):
                    name, stem = sums.setdefault(condition, f"sum{len(sums)}"), figure(d, i, v)
                    value = f"coalesce({self._total(name)}, 0)"
                    if v < len(definition.sources):
                        value = _shaped(value, definition, period, caps)
                    figures.append(f"CASE WHEN {_has_joined(period)} THEN {value} END AS x{stem}")
                    moments.append(f"avg(x{stem}) AS mean{stem}")
                    if self._rounding and not (definition.any and v < len(definition.sources)):
                        # What a cap has cut off leaves no rounding behind.
                        kept = f"abs({value}) / nullif(abs({name}), 0)" if definition.cap else "1"
                        gross = f"coalesce({name}_gross * least({kept}, 1), 0)"
                        figures.append(f"CASE WHEN {_has_joined(period)} THEN {gross} END AS gross{stem}")
                        moments.append(f"avg(gross{stem}) * {self._rounding:e} AS noise{stem}")
                for v, w in combinations_with_replacement(range(definition.variables), 2):
                    left, right = f"x{figure(d, i, v)}", f"x{figure(d, i, w)}"
                    call = f"var_pop({left})" if v == w else f"covar_pop({left}, {right})"
                    moments.append(f"{call} AS covariance{figure(d, i, v, w)}")
        totals = (each for condition, name in sums.items() for each in self._sums(name, condition))
        read = _among(_METRIC, (name for definition in definitions for name in definition.sources))
        self._steps["member_totals"] = f"""
            SELECT {self._keys}, enrolled.member, since, {", ".join(totals)}
            FROM {self._members} AS enrolled
            LEFT JOIN (FROM {METRICS} WHERE {read}) AS event ON event.member = enrolled.member
            WHERE NOT crossed GROUP BY ALL"""
        self._steps["figures"] = f"""
            SELECT {self._keys}, member, {", ".join(figures)} FROM member_totals {self._join_caps(caps)}"""
        yield self._by_variant("defined", moments, "figures")

    def _join_caps(self, caps: Mapping[str, str]) -> str:
        if not caps:
            return ""
        keys = ["experiment", "segment", *self._range]
        columns = [
            *(f"{key} AS cap_{key}" for key in keys),
            *(f"{sql} AS {name}" for sql, name in caps.items()),
        ]
        self._steps["caps"] = f"SELECT {', '.join(columns)} FROM member_totals GROUP BY {', '.join(keys)}"
        others = " AND ".join(f"{key} IS NOT DISTINCT FROM cap_{key}" for key in keys[1:])
        return f"JOIN caps ON experiment = cap_experiment AND {others}"

    def _names(self) -> Iterator[str]:
        request = self._request
        if self._range:
            yield f" SELECT 'range' AS kind, planned AS experiment, {', '.join(_RANGE)} FROM periods"
        if request.experiments or self._range:
            yield f"""
                SELECT 'experiment' AS kind, CAST(experiment AS VARCHAR) AS experiment FROM {ASSIGNMENTS}
                WHERE experiment IS NOT NULL GROUP BY experiment"""
        if request.definitions or request.only:
            yield f" SELECT 'metric' AS kind, {_METRIC} AS metric FROM logged WHERE metric IS NOT NULL"
        if self._may_be_daily:
            yield " SELECT 'daily' AS kind FROM clock WHERE is_daily"

    def _by_variant(self, kind: str, columns: list[str], source: str, *keys: str) -> str:
        """Aggregate a step's members by variant: all of them, and those of each drill-down's values."""
        traits, splits = self._sources.traits, self._sources.splits
        named = [f"CAST({key} AS VARCHAR) AS {key}" for key in ("experiment", "segment", "variant")]
        # By its `grouping`, the position of each drill-down that does not repeat an earlier one.
        positions: dict[int, int] = {}
        for i, split in enumerate(splits):
            positions.setdefault(sum(1 << n for n, t in enumerate(reversed(traits)) if t not in split), i)

        def by_split(results: Mapping[int, object]) -> str:
            cases = " ".join(f"WHEN {mask} THEN {result}" for mask, result in results.items())
            return f"CASE grouping({', '.join(traits)}) {cases} END"

        named.append(f"{by_split(positions) if splits else 'NULL::INTEGER'} AS dimension")
        for n in range(max((len(splits[i]) for i in positions.values()), default=0)):
            values = {
                m: f"CAST({splits[i][n]} AS VARCHAR)" for m, i in positions.items() if n < len(splits[i])
            }
            named.append(f"{by_split(values)} AS value{n or ''}")
        sets = ", ".join(["()", *(f"({', '.join(splits[i])})" for i in positions.values())])
        return f"""
            SELECT '{kind}' AS kind, {", ".join([*named, *self._range, *columns])}
            FROM {source} {"LEFT JOIN traits USING (member)" if traits else ""}
            GROUP BY {", ".join([self._keys, *keys])}, GROUPING SETS ({sets})"""

    def _sums(self, name: str, condition: str) -> list[str]:
        """A member's total, and if it can have been rounded, the total of its terms' sizes."""
        total = f"sum(CAST(amount AS DOUBLE)) FILTER ({condition}) AS {name}"
        gross = f"sum(abs(CAST(amount AS DOUBLE))) FILTER ({condition}) AS {name}_gross"
        return [total, gross] if self._rounding else [total]

    def _total(self, name: str) -> str:
        """A purchase and its refunds add up to zero, whatever rounding has left of them."""
        if not self._rounding:
            return name
        return f"CASE WHEN abs({name}) < {name}_gross * {self._rounding:e} THEN 0 ELSE {name} END"

    def _span(self) -> DateRange | None:
        if not (listed := self._request.listed_ranges):
            return None
        starts, ends = ([getattr(period, end) for period in listed] for end in ("start", "end"))
        return DateRange(start=min(starts) if all(starts) else None, end=max(ends) if all(ends) else None)


def _conditions(definition: MetricDefinition, period: DateRange | None) -> list[str]:
    """Which events count towards each of a member's figures."""
    times = [f"moment >= since AND {_within(period)}"]
    if days := definition.days_before:
        times.append(f"moment >= CAST(since AS DATE) - {days} AND moment < CAST(since AS DATE)")
    return [f"{_METRIC} = {text_literal(name)} AND {time}" for time in times for name in definition.sources]


def _shaped(total: str, definition: MetricDefinition, period: DateRange | None, caps: dict[str, str]) -> str:
    """Apply `any` or `cap`, and add the quantile that is needed to `caps`. Neither may hide a NaN."""
    if definition.any:
        return f"CASE WHEN isnan({total}) THEN {total} WHEN {total} > 0 THEN 1 ELSE 0 END"
    if not definition.cap:
        return total
    quantile = f"quantile_cont({total}, {definition.cap!r}) FILTER ({_has_joined(period)})"
    cap = caps.setdefault(quantile, f"cap{len(caps)}")
    return f"CASE WHEN isnan({total}) THEN {total} ELSE least({total}, {cap}) END"


def _among(column: str, names: Iterable[str]) -> str:
    return f"({column} IN ({', '.join(map(text_literal, dict.fromkeys(names)))}))"


def _within(period: DateRange | None) -> str:
    if period is None:
        return "coalesce(moment >= first_day, true) AND coalesce(moment < last_day + 1, true)"
    tests = [f"moment >= DATE '{period.start}'"] if period.start else []
    tests += [f"moment < DATE '{period.end}' + 1"] if period.end else []
    return " AND ".join(tests) or "true"


def _has_joined(period: DateRange | None) -> str:
    if period is None:
        return "coalesce(since < last_day + 1, true)"
    return f"since < DATE '{period.end}' + 1" if period.end else "true"
