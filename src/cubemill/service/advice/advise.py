"""Turn the query log into advice, and apply a proposal."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

from cubemill.catalog.errors import NotFound
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.service.advice.cubes import cube_proposals
from cubemill.service.advice.cuboids import CuboidAdvice
from cubemill.service.advice.definitions import Definitions
from cubemill.service.advice.entries import CubeRead, Download, Entry, Miss
from cubemill.service.advice.proposals import MOST_OF_A_KIND, Proposal
from cubemill.service.advice.query_log import Use, logged
from cubemill.service.cubes import refresh
from cubemill.service.service import Service


@dataclass(frozen=True)
class Advice:
    proposals: list[Proposal]
    """The one that saves the most time for its bytes is first."""
    unused: list[Proposal]
    """The largest is first."""
    log: list[tuple[Entry, Use]]


def advise(service: Service) -> Advice:
    service.query_log.flush(service.runtime.catalog)
    with service.runtime.catalog.read() as session:
        log, definitions = logged(session), Definitions(session, service.binder)
        reads: dict[str, list[tuple[CubeRead, Use]]] = defaultdict(list)
        for entry, use in log:
            if isinstance(entry, CubeRead):
                reads[entry.cube].append((entry, use))
        downloaded = {entry.cube for entry, _ in log if isinstance(entry, Download)}
        misses = [(entry, use) for entry, use in log if isinstance(entry, Miss)]
        cubes = {
            name: CuboidAdvice(definitions, each, reads[name]) for name, each in definitions.by_name.items()
        }
        proposals = list(cube_proposals(definitions, misses))
        proposals += [proposal for cube in cubes.values() for proposal in cube.additions()]
        largest = sorted(cubes.keys() - downloaded, key=lambda name: (-cubes[name].unused_bytes, name))
        removals = filter(None, (cubes[name].removal() for name in largest))
        unused = list(itertools.islice(removals, MOST_OF_A_KIND))
    proposals.sort(key=lambda each: -each.seconds_per_byte)
    return Advice(proposals, unused, log)


def apply(service: Service, id: str, key: IdempotencyKey | None = None) -> str:
    """Return the id of the job that builds the cube. It serves its old version until then."""
    advice = advise(service)
    for proposal in (*advice.proposals, *advice.unused):
        if proposal.id == id:
            runtime, binder = service.runtime, service.binder
            return refresh.define(
                runtime, proposal.cube, proposal.request, binder, key, replaces=proposal.replaces
            )
    raise NotFound("proposal", id)
