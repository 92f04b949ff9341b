"""Turn the query log into advice, and apply a proposal."""

from collections import defaultdict
from dataclasses import dataclass

from cubemill.catalog.errors import NotFound
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.service.advice.cubes import cube_proposals
from cubemill.service.advice.cuboids import CuboidAdvice
from cubemill.service.advice.definitions import Definitions
from cubemill.service.advice.entries import CubeRead, Download, Entry, Miss
from cubemill.service.advice.proposals import Proposal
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
        proposals, unused = list(cube_proposals(definitions, misses)), []
        for name, definition in definitions.by_name.items():
            own = CuboidAdvice(definitions, definition, reads[name])
            proposals += own.additions()
            if name not in downloaded and (found := own.unused()):
                unused.append(found)
    proposals.sort(key=lambda each: -each.seconds_per_byte)
    unused.sort(key=lambda each: -each.bytes)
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
