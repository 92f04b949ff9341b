"""Cubes and routing in one process."""

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.reader import CubeReader
from cubemill.engine.cubes.routing.execution import Execution, needs_rows
from cubemill.engine.cubes.routing.model import Refusal
from cubemill.engine.cubes.routing.router import route_query
from cubemill.engine.cubes.routing.statements import Statements
from cubemill.engine.cubes.shape import as_cube, describe_cube
from cubemill.engine.query import bind_sql
from cubemill.engine.query.binding.cube_tables import cube_table
from cubemill.engine.stages.in_process import run_to_end
from cubemill.engine.storage.file_cache import FileCache
from tests.exactness.mill import tuples
from tests.reference.compare import assert_same_rows


class Cubes:
    def __init__(self, mill, **requests):
        self.mill, self.manifests, self.tables = mill, {}, {}
        self.files = FileCache(mill.store, 1 << 26)
        for name, request in requests.items():
            plan, result = run_to_end(mill.plan(mill.bind(request), cube=True), mill.store, f"{name}/")
            self.manifests[name], shape = Manifest.of_job(plan, result, None), describe_cube(plan.query)
            self.tables[f"cubes.{name}"] = cube_table(name, (*shape.dimensions, *shape.measures))

    def route(self, sql):
        tables = self.tables | self.mill.tables
        return route_query(bind_sql(sql, tables), tables, self.manifests, tables.__getitem__)

    def execution(self, route):
        readers = {
            name: CubeReader(as_cube(each.query), each, self.files, needs_rows)
            for name, each in route.manifests.items()
        }
        return Execution(route, readers, Statements(1 << 26), self.mill.store, self.mill.tables.__getitem__)

    def rows(self, sql):
        """From the cubes, which must answer."""
        route = self.route(sql)
        assert route.is_whole, route.refusals
        return tuples(self.execution(route).rows())

    def refusal(self, sql):
        route = self.route(sql)
        assert not route.is_whole
        return " ".join(route.refusals.values())

    def check(self, sql):
        """If the cubes answer, they must give what a job does. Returns the route of each scan, or None."""
        route = self.route(sql)
        if not route.is_whole:
            return None
        execution = self.execution(route)
        try:
            routed = execution.rows()
        except Refusal:
            return None
        expected = self.mill.run_query(route.query)
        assert routed.schema.types == expected.schema.types
        assert_same_rows(tuples(routed), tuples(expected))
        return [read.source for read in execution.reads]
