"""The plans of the jobs that start from a version of a cube."""

from collections.abc import Mapping
from functools import cache

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.index import CubeIndex
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner.assembly import assemble
from cubemill.engine.planner.index.building import whole_index
from cubemill.engine.planner.index.changing import NeedsRebuild, TableSource, plan_index_change
from cubemill.engine.planner.index.merging import choose_merge
from cubemill.engine.planner.joins.checks import ChangeChecker
from cubemill.engine.query.conditions import CubeScan
from cubemill.engine.query.model import Query


def plan_change(
    manifest: Manifest, changes: Mapping[str, TableChange], source: TableSource, resources: Resources
) -> Plan:
    """Make the next version from its tables' changes. Raises `NeedsRebuild`."""
    change = plan_index_change(manifest, changes, source, resources)
    checker = ChangeChecker(changes, cache(source.whole), change.tables)
    checks = checker.checks(manifest.query, manifest.key_findings)
    try:
        return assemble(
            manifest.query,
            change.tables,
            manifest.options,
            resources,
            cube=True,
            reuse=change.reuse,
            index=change.index,
            checks=checks,
        )
    except InvalidRequest as error:
        # A join method that the options force may not suit the sizes of a change.
        raise NeedsRebuild(f"The change alone cannot be planned. {error}") from None


def plan_cuboids(manifest: Manifest, tables: dict[str, Table], resources: Resources) -> Plan:
    """Compute the stored cuboids of a version. `tables` are as it saw them."""
    index = IndexPlan(base=manifest.usable_index, gives="cuboids") if manifest.usable_index else None
    return assemble(manifest.query, tables, manifest.options, resources, cube=True, index=index)


def plan_index(manifest: Manifest, tables: dict[str, Table], resources: Resources) -> Plan:
    """Build the whole index of a version. `tables` are as it saw them."""
    index = whole_index(manifest.query, tables, gives="nothing")
    return assemble(manifest.query, tables, manifest.options, resources, cube=True, index=index)


def plan_merge(manifest: Manifest, resources: Resources, smallest_fan_in: int) -> Plan | None:
    """None if nothing is due to be merged."""
    if not (index := choose_merge(manifest, resources, smallest_fan_in)):
        return None
    return assemble(manifest.query, _headings(manifest), Options(), resources, cube=True, index=index)


def plan_index_scan(manifest: Manifest, query: Query, scan: CubeScan, resources: Resources) -> Plan:
    """Share a scan of the index among workers. `query` is what `query_over_index` makes of it."""
    index = IndexPlan(base=_index_of(manifest), gives="slice", scan=scan)
    return assemble(query, _headings(manifest), Options(), resources, cube=False, index=index)


def _index_of(manifest: Manifest) -> CubeIndex:
    assert manifest.usable_index is not None
    return manifest.usable_index


def _headings(manifest: Manifest) -> dict[str, Table]:
    return {
        name: Table(name=name, version=table.version, columns=table.columns, batches={})
        for name, table in manifest.tables.items()
    }
