"""Check a job's join keys: fail on one that was declared unique and is not, and warn of fan-outs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import DataError
from cubemill.engine.metadata.results import KeyFinding, Result
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.join_checks import FanOutCheck, KeyScan, UniqueKey
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.query.analysis.fan_out import FanOut
from cubemill.engine.query.analysis.fan_out_warning import fan_out_warning
from cubemill.engine.recent import Recent
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.joins.repeated_keys import KeyScanner, TooManyScans, describe_key

_MOST_SCANS = 8
"""For a warning, which is not worth a long wait."""
_PAIRED_ROWS = 1 << 13
_MOST_PAIRED_ROWS = 1 << 18
"""Of a join with more than equalities, the rows that are joined again, at a time and in all."""

_findings = Recent[KeyFinding](1024)


def run_check_keys(attempt: Attempt) -> TaskOutput:
    """A one-to-many join whose "one" side repeats a key is reported, so that the job is planned for that."""
    scanner, joins = _scanner(attempt), attempt.plan.query.joins
    many_to_many = []
    for check, key in _repeated_keys(attempt.plan, scanner):
        if joins[check.join].relationship != "one_to_many":
            raise _not_unique(attempt.plan, check, key)
        many_to_many.append(check.join)
    attempt.rows_in = scanner.rows_read
    return TaskOutput(profile=Profile(many_to_many=tuple(many_to_many)))


def checked_result(attempt: Attempt, result: Result) -> Result:
    """Do the checks that fall to a job's last task, and add what they find."""
    plan = attempt.plan
    if not plan.checks.first and (repeated := next(_repeated_keys(plan, _scanner(attempt)), None)):
        raise _not_unique(plan, *repeated)
    findings = {check.name: check.finding for check in plan.checks.fan_outs if check.finding}
    suspects = [check for check in plan.checks.fan_outs if check.may_repeat]
    scanned = ((check, check.scans) for check in plan.checks.fan_outs if check.scans)
    # A small table that proves unique may spare a large one its scan.
    for check, scans in sorted(scanned, key=lambda pair: plan.tables[pair[1][0].rows].rows):
        if check.matters_beside(suspects):
            findings[check.name] = _remembered_finding(attempt, check.fan_out, *scans)
        if not findings.get(check.name, KeyFinding()).joined:
            suspects.remove(check)
    warnings = tuple(dict.fromkeys(_warnings(plan, suspects, findings)))
    return result.model_copy(update={"key_findings": findings, "warnings": warnings})


def _warnings(
    plan: Plan, repeating: Sequence[FanOutCheck], findings: Mapping[str, KeyFinding]
) -> Iterator[str]:
    """Of the tables that share a measure, the first in FROM is taken to be the one whose rows it means."""
    for position, check in enumerate(repeating):
        measures = {*check.fan_out.measures, *check.shared_with(repeating[:position])}
        if warning := fan_out_warning(
            plan.query, check.block, check.fan_out, measures, str(findings[check.name].joined)
        ):
            yield warning


def _scanner(attempt: Attempt, most_scans: int | None = None) -> KeyScanner:
    return KeyScanner(attempt.store, attempt.resources.sql_memory, attempt.checkpoint, most_scans)


def _tables(scan: KeyScan, tables: Mapping[str, Table]) -> tuple[Table, Table | None]:
    return tables[scan.rows], tables[scan.added] if scan.added else None


def _repeated_keys(plan: Plan, scanner: KeyScanner) -> Iterator[tuple[UniqueKey, str]]:
    for check in plan.checks.unique_keys:
        if key := scanner.repeated_key(check.scan.side, *_tables(check.scan, plan.tables)):
            yield check, key


def _not_unique(plan: Plan, check: UniqueKey, key: str) -> DataError:
    relationship, side = plan.query.joins[check.join].relationship, check.scan.side
    found = (
        f"joins[{check.join}]: The relationship is {relationship}, "
        f"but {side.source.table} has several rows with {key}."
    )
    if relationship == "one_to_many":
        return DataError(f"{found} The cube is rebuilt, so that each joined row still counts once.")
    return DataError(f"{found} Make {side.label} unique, or declare one_to_many.")


def _remembered_finding(attempt: Attempt, fan_out: FanOut, many: KeyScan, one: KeyScan) -> KeyFinding:
    """A finding on whole tables holds for as long as their versions do."""
    tables, find = attempt.plan.tables, partial(_finding, attempt, fan_out, many, one)
    whole = [tables[each.rows] for each in (many, one) if each.rows == each.side.source.table]
    # Only the catalog's id tells a table from another of the same name.
    if len(whole) < 2 or not all(table.id for table in whole):
        return find()
    return _findings.get((fan_out, *((table.id, table.version, table.rows) for table in whole)), find)


def _finding(attempt: Attempt, fan_out: FanOut, many: KeyScan, one: KeyScan) -> KeyFinding:
    scanner, tables, is_unique = _scanner(attempt, _MOST_SCANS), attempt.plan.tables, True
    try:
        for rows in scanner.repeated_rows(many.side, *_tables(many, tables)):
            is_unique = False
            if joined := _joined_twice(scanner, fan_out, rows, tables[one.rows]):
                return KeyFinding(joined=describe_key(many.side, joined))
    except (TooManyScans, DataError):
        # This may evaluate a condition on rows that the query never pairs, and a warning must fail no job.
        return KeyFinding()
    return KeyFinding(is_unique=is_unique)


def _joined_twice(scanner: KeyScanner, fan_out: FanOut, repeated: pa.Table, table: Table) -> pa.Table | None:
    """Some keys of the `repeated` rows, which join one row of the other side more than once."""
    many, one = fan_out.many.source, fan_out.one.source
    if fan_out.only_keys:
        sql = f"SELECT * FROM {many.name} SEMI JOIN {one.name} ON {fan_out.condition}"
    else:
        # No column's name has a control character.
        number = duck.quote("\x1fnumber")
        key = ", ".join(
            f"min({many.name}.{each}) AS {each}" for each in map(duck.quote, fan_out.many.columns)
        )
        sql = (
            f"SELECT {key} FROM (SELECT *, row_number() OVER () AS {number} FROM {one.name}) AS {one.name} "
            f"JOIN {many.name} ON {fan_out.condition} "
            f"GROUP BY {number}, {', '.join(fan_out.many.keys)} HAVING count(*) > 1"
        )
    scanner.count_scans(1)
    paired = 0
    for rows in scanner.read(one, table, scanner.batch_rows if fan_out.only_keys else _PAIRED_ROWS):
        relations = {
            many.name: duck.Relation(repeated, many.columns),
            one.name: duck.Relation(pa.Table.from_batches([rows]), one.columns),
        }
        if found := duck.run(sql, relations, scanner.memory):
            return found
        if not fan_out.only_keys and (paired := paired + len(rows)) >= _MOST_PAIRED_ROWS:
            raise TooManyScans
    return None
