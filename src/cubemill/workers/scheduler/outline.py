"""The summary of a plan that the API shows. It is public, whereas the plan itself may change."""

from typing import Literal, Self

from pydantic import BaseModel, Field

from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import explain

StageKind = Literal["tune", "map", "reduce", "commit"]


class HotKey(BaseModel):
    key: str
    share: float = Field(description="Of the rows in the sample.")


class PlannedStage(BaseModel):
    name: str
    kind: StageKind
    after: list[str] = Field(description="The stages whose outputs this one reads.")
    tasks: int = Field(description="An estimate. The true number is fixed when the stage is released.")
    summary: str
    hot_keys: list[HotKey] = Field(description="The commonest keys of the shuffle that it reads.")


class PlannedDecision(BaseModel):
    topic: str
    choice: str
    reason: str


class PlannedCuboid(BaseModel):
    dimensions: list[str]
    cells: int = Field(description="An estimate.")
    bytes: int = Field(description="An estimate.")


class Reuse(BaseModel):
    reason: str | None = Field(description="Why the cube is rebuilt. Null if it is not.")
    rows_added: int = Field(description="To its tables, since the last version. 0 in a rebuild.")
    rows_removed: int = Field(description="From its tables, since the last version. 0 in a rebuild.")
    rows_read: int = Field(description="The most rows of tables that the job scans.")
    cells_reused: int = Field(description="In the saved state that it starts from.")
    reused: list[str]
    recomputed: list[str]


class Outline(BaseModel):
    columns: list[Column] = Field(description="Of the result.")
    tables: dict[str, int] = Field(description="The version of each table that is read.")
    cubes: list[str] = Field(default=[], description="Those that answer it in place of the tables.")
    stages: list[PlannedStage]
    decisions: list[PlannedDecision]
    cuboids: list[PlannedCuboid]
    reuse: Reuse | None = Field(default=None, description="Set for every version of a cube but the first.")
    text: str = Field(description="The plan in print.")

    @classmethod
    def of(cls, plan: Plan) -> Self:
        parts = {
            "cubes": plan.cubes,
            "stages": plan.stages,
            "decisions": plan.decisions,
            "cuboids": plan.cuboids,
            "reuse": plan.reuse,
        }
        versions = {name: plan.tables[name].version for name in sorted(plan.query.tables)}
        fields = {"columns": plan.query.columns, "tables": versions, "text": explain(plan), **parts}
        return cls.model_validate(fields, from_attributes=True)


class JobOutline(Outline):
    """As a job keeps it. The warnings are here because they must outlast the job's result."""

    warnings: tuple[str, ...] = ()
