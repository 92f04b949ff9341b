"""The plan of a job that cubes answer, and what a plan over tables says of the cubes that could not."""

from collections.abc import Mapping

from cubemill.engine.cubes.routing.router import TOPIC, Route
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.distribution import Whole
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Decision, Plan, Stage
from cubemill.engine.plan.work import BlockPlan, ReadCubes

STAGE = "cubes"


def plan_routed(route: Route, tables: Mapping[str, Table], options: Options, resources: Resources) -> Plan:
    """One task reads the cubes and gives the result. The tables are there in case it gives up."""
    query, manifests = route.query, route.manifests
    work = ReadCubes(manifests={name: each.model_dump_json() for name, each in manifests.items()})
    summary = f"read {' and '.join(f'the cube {name}' for name in manifests)}"
    last = query.blocks[-1]
    return Plan(
        query=query,
        tables={name: tables[name] for name in sorted(query.tables)},
        options=options,
        resources=resources,
        cube=False,
        stages=(Stage(name=STAGE, kind="map", after=(), tasks=1, summary=summary, work=work),),
        blocks={last.name: BlockPlan(block=last, distribution=Whole(), writers=(STAGE,))},
        decisions=tuple(route.decisions()),
        cuboids=(),
    )


def with_refusals(plan: Plan, route: Route) -> Plan:
    return plan.replace(decisions=(*refusals, *plan.decisions)) if (refusals := route.decisions()) else plan


def keeping_route(revised: Plan, earlier: Plan) -> Plan:
    """Carry over what was decided of cubes. A task that read them has given up, if the plan is revised."""
    stages = tuple(each for each in earlier.stages if isinstance(each.work, ReadCubes))
    decisions = [each for each in earlier.decisions if each.topic == TOPIC]
    if earlier.cubes:
        cause = str(revised.profiles[STAGE].gave_up)
        decisions = [
            Decision(topic=TOPIC, choice=f'"{name}" cannot answer', reason=cause) for name in earlier.cubes
        ]
    if not decisions:
        return revised
    return revised.replace(stages=(*stages, *revised.stages), decisions=(*decisions, *revised.decisions))
