"""Write the SQL behind an experiment report. A member is a unit of the experiment, such as a user.

A member with no events counts as zero. For the table's own metrics, the SQL leaves such members out of the
means and variances, and the report adds them from the group sizes. A defined metric has a row for every
member, since its cap and covariances need the zeros.

Each listed range is a set of columns, so the tables are joined once however many there are. Ranges from a
table are joined to the members instead, and share one such set.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement

from cubemill.engine.duck import quote
from cubemill.engine.experiments.member_sql import IS_DAILY, METRIC, PERIODS, RANGE, MemberSteps, totals_of
from cubemill.engine.experiments.request import ExperimentRequest, MetricDefinition
from cubemill.engine.experiments.sources import ASSIGNMENTS, METRICS, resolve
from cubemill.engine.metadata.tables import Table


def experiment_sql(request: ExperimentRequest, tables: Mapping[str, Table]) -> str:
    """Write a SELECT whose `kind` column tells its rows apart, which `build_report` reads.

    - `size`: a variant's number of members.
    - `defined`: the same, with the means and covariances behind every defined metric.
    - `moments`: for a variant and a metric, the count, mean and variance of the active members' totals.
    - `crossed`: the number of members who were assigned to two variants.
    - `range`: a row of the table of ranges.
    - `experiment`, `metric`: a name that the tables have, to check the request's against.
    - `daily`: every event is at midnight.

    `experiment_query` gives the same report in far less time.
    """
    members = MemberSteps(request, resolve(request, tables))
    crossed = """
            SELECT 'crossed' AS kind, CAST(experiment AS VARCHAR) AS experiment,
                CAST(segment AS VARCHAR) AS segment, count(DISTINCT member) AS crossed
            FROM enrolled WHERE crossed GROUP BY experiment, segment"""
    return _Writer(members, members.steps()).statement([], [crossed])


def sql_over_totals(members: MemberSteps, tables: Mapping[str, str]) -> str:
    """The same, where `tables` names a table for each step of totals.

    `crossed` is then a column of `member_totals`, and of the rows that give sizes.
    """
    steps = {step: f"FROM {quote(name)}" for step, name in tables.items()}
    return _Writer(members, steps).statement(["count(crossed) AS crossed"], [])


def figure(definition: int, period: int, *variables: int) -> str:
    """The stem of a `defined` row's column for one of a member's figures, or for a pair of them."""
    return "_".join(map(str, (definition, period, *variables)))


class _Writer:
    def __init__(self, members: MemberSteps, totals: Mapping[str, str]) -> None:
        self._members, self._request, self._sources = members, members.request, members.sources
        self._steps = {name: source.sql for name, source in members.sources.tables.items()}
        if members.may_be_daily or self._request.definitions or self._request.only:
            midnight = IS_DAILY if members.may_be_daily else "false"
            self._steps["logged"] = f"SELECT metric, {midnight} AS is_daily FROM {METRICS} GROUP BY metric"
        if members.may_be_daily:
            self._steps["clock"] = "SELECT bool_and(is_daily) AS is_daily FROM logged"
        if members.range:
            self._steps["periods"] = PERIODS
        self._steps |= totals

    def statement(self, beside_sizes: list[str], others: list[str]) -> str:
        selects = [*self._plain_moments(), self._sizes(beside_sizes), *others, *self._names()]
        steps = ",\n".join(f"{name} AS ({sql})" for name, sql in self._steps.items())
        return f"WITH {steps}" + "\n            UNION ALL BY NAME".join(selects)

    def _plain_moments(self) -> Iterator[str]:
        rounding, moments = self._members.rounding, ["metric"]
        for i in range(len(self._members.periods)):
            moments += [f"count(total{i}) AS members{i}", f"avg(total{i}) AS mean{i}"]
            moments += [f"var_pop(total{i}) AS variance{i}"]
            moments += [f"avg(total{i}_gross) * {rounding:e} AS noise{i}"] if rounding else []
        if self._members.has_plain:
            yield self._by_variant("moments", moments, "metric_totals", "metric")

    def _sizes(self, others: list[str]) -> str:
        """With the defined metrics' moments, since those come from the same rows."""
        periods, source = range(len(self._members.periods)), "member_totals"
        columns = [*(f"count(joined{i}) AS members{i}" for i in periods), *others]
        caps: dict[str, str] = {}
        for d, definition in enumerate(self._request.definitions.values()):
            for i in periods:
                columns += self._defined_moments(d, definition, i, caps)
        if caps:
            quantiles = ", ".join(f"{sql} AS {name}" for sql, name in caps.items())
            self._steps["caps"] = f"SELECT stratum AS capped, {quantiles} FROM {source} GROUP BY stratum"
            source += " JOIN caps ON stratum = capped"
        return self._by_variant("defined" if self._request.definitions else "size", columns, source)

    def _defined_moments(
        self, d: int, definition: MetricDefinition, i: int, caps: dict[str, str]
    ) -> Iterator[str]:
        rounding, values = self._members.rounding, []
        for v, total in enumerate(totals_of(definition, i)):
            name, is_shaped = f"sum{self._members.totals.index(total)}", not total.days_before
            values.append(value := _shaped(name, definition, caps) if is_shaped else name)
            yield f"avg({value}) AS mean{figure(d, i, v)}"
            if rounding and not (definition.any and is_shaped):
                # What a cap has cut off leaves no rounding behind.
                kept = "" if value == name else f" * least(abs({value}) / nullif(abs({name}), 0), 1)"
                yield f"avg({name}_gross{kept}) * {rounding:e} AS noise{figure(d, i, v)}"
        for v, w in combinations_with_replacement(range(len(values)), 2):
            call = _variance(values, v) if v == w else f"covar_pop({values[v]}, {values[w]})"
            yield f"{call} AS covariance{figure(d, i, v, w)}"

    def _names(self) -> Iterator[str]:
        request, members = self._request, self._members
        if members.range:
            yield f" SELECT 'range' AS kind, planned AS experiment, {', '.join(RANGE)} FROM periods"
        if request.experiments or members.range:
            yield f"""
                SELECT 'experiment' AS kind, CAST(experiment AS VARCHAR) AS experiment FROM {ASSIGNMENTS}
                WHERE experiment IS NOT NULL GROUP BY experiment"""
        if request.definitions or request.only:
            yield f" SELECT 'metric' AS kind, {METRIC} AS metric FROM logged WHERE metric IS NOT NULL"
        if members.may_be_daily:
            yield " SELECT 'daily' AS kind FROM clock WHERE is_daily"

    def _by_variant(self, kind: str, columns: list[str], source: str, *keys: str) -> str:
        """Aggregate a step's members by variant: all of them, and those of each drill-down's values."""
        traits, splits, members = self._sources.traits, self._sources.splits, self._members
        named = [
            f"CAST({key if key in members.keys else 'NULL'} AS VARCHAR) AS {key}"
            for key in ("experiment", "segment", "variant")
        ]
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
            SELECT '{kind}' AS kind, {", ".join([*named, *members.range, *columns])}
            FROM {source} GROUP BY {", ".join([*members.keys, *keys])}, GROUPING SETS ({sets})"""


def _variance(values: Sequence[str], at: int) -> str:
    """From the state of a covariance, if there is one. A member has all of the values, or none."""
    if len(values) == 1:
        return f"var_pop({values[0]})"
    pair = f"{values[0]}, {values[at or 1]}"
    return f"{'regr_sxx' if at else 'regr_syy'}({pair}) / regr_count({pair})"


def _shaped(total: str, definition: MetricDefinition, caps: dict[str, str]) -> str:
    """Apply `any` or `cap`, and add the quantile that is needed to `caps`. Neither hides a NULL or a NaN."""
    if definition.any:
        return f"CASE WHEN isnan({total}) THEN {total} WHEN {total} > 0 THEN 1 WHEN {total} <= 0 THEN 0 END"
    if not definition.cap:
        return total
    cap = caps.setdefault(f"quantile_cont({total}, {definition.cap!r})", f"cap{len(caps)}")
    return f"CASE WHEN {total} > {cap} AND NOT isnan({total}) THEN {cap} ELSE {total} END"
