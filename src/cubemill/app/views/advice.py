"""Advice, and the query log that it comes from."""

from collections import defaultdict
from typing import Any, Literal

from pydantic import BaseModel, Field

from cubemill.catalog.query_log import DAYS_KEPT
from cubemill.engine.cubes.request import Source
from cubemill.service.advice import advise, proposals
from cubemill.service.advice.entries import CubeRead, Miss
from cubemill.service.advice.query_log import Use

MOST_ASKED = 100

Route = Literal[Source, "job"]


class AdviceProposal(BaseModel):
    id: str
    kind: proposals.Kind = Field(description="What it adds. `unused` drops cuboids.")
    cube: str
    dimensions: list[str] = Field(description="That it adds.")
    measures: list[str] = Field(description="The aggregates that it adds.")
    cuboids: list[list[str]] = Field(description="That a `cuboid` adds, or that an `unused` drops.")
    reads: int = Field(description="The logged reads that it speeds up. For `unused`, all the cube's.")
    seconds_saved: float = Field(description="An estimate over those reads, less the cost of building it.")
    bytes: int = Field(description="An estimate of what it adds, or of what an `unused` frees.")
    request: dict[str, Any] = Field(description="The cube's whole definition, as its PUT would take it.")


class Asked(BaseModel):
    """One form of question. The log keeps no filter's values."""

    cube: str | None = Field(description="Null for SQL that no cube held.")
    tables: list[str] = Field(description="Those that such SQL read.")
    by: list[str]
    filtered: list[str]
    answered_from: Route
    reads: int
    seconds: float


class RouteUse(BaseModel):
    reads: int
    seconds: float


class Advice(BaseModel):
    days: int = Field(description="How far back the log goes, at most.")
    proposals: list[AdviceProposal] = Field(description="By the seconds saved for each byte, the best first.")
    unused: list[AdviceProposal] = Field(
        description="By cube, the cuboids that no logged read needs, the largest first."
    )
    answered_from: dict[Route, RouteUse] = Field(description="The log's totals.")
    asked: list[Asked] = Field(description=f"The {MOST_ASKED} forms of question that took the most time.")


def advice_view(advice: advise.Advice) -> Advice:
    asked = [_asked(entry, use) for entry, use in advice.log if isinstance(entry, CubeRead | Miss)]
    totals: dict[Route, Use] = defaultdict(Use)
    for each in asked:
        totals[each.answered_from].add(each.reads, each.seconds)
    return Advice(
        days=DAYS_KEPT,
        proposals=list(map(_proposal, advice.proposals)),
        unused=list(map(_proposal, advice.unused)),
        answered_from={
            route: RouteUse(reads=use.count, seconds=use.seconds) for route, use in totals.items()
        },
        asked=sorted(asked, key=lambda each: -each.seconds)[:MOST_ASKED],
    )


def _proposal(proposal: proposals.Proposal) -> AdviceProposal:
    return AdviceProposal(
        id=proposal.id,
        kind=proposal.kind,
        cube=proposal.cube,
        dimensions=list(proposal.dimensions),
        measures=list(proposal.measures),
        cuboids=list(map(list, proposal.cuboids)),
        reads=proposal.reads,
        seconds_saved=proposal.seconds,
        bytes=proposal.bytes,
        request=proposal.request.model_dump(mode="json", by_alias=True, exclude_unset=True),
    )


def _asked(entry: CubeRead | Miss, use: Use) -> Asked:
    if isinstance(entry, CubeRead):
        return Asked(
            cube=entry.cube,
            tables=[],
            by=list(dict.fromkeys(name for cuboid in entry.cuboids for name in cuboid)),
            filtered=list(entry.filtered),
            answered_from=entry.answered_from,
            reads=use.count,
            seconds=use.seconds,
        )
    return Asked(
        cube=None,
        tables=[entry.source.table, *(join.table for join in entry.source.joins)],
        by=[key.column for key in entry.keys],
        filtered=[key.column for key in entry.filtered],
        answered_from="job",
        reads=use.count,
        seconds=use.seconds,
    )
