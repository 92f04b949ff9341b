"""In-memory caches of parsed plans, results and stage outputs.

The catalog holds these as JSON. Each task and slice needs them, so a process parses each only once.
"""

from sqlalchemy.orm import Session

from cubemill.catalog import manifests, tasks
from cubemill.catalog.errors import Expired
from cubemill.catalog.models import CubeRow, JobRow, StageRow
from cubemill.catalog.records import parse
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.metadata.results import Result
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.recent import Recent

_plans = Recent[Plan](64)
_results = Recent[Result](64)
_manifests = Recent[Manifest](256)
_outputs = Recent[tuple[TaskOutput, ...]](16)


def plan_of(job: JobRow) -> Plan:
    """The plan of a job that has been planned. The job's session must still be open."""
    return _plans.get((job.id, job.plan_revision), lambda: parse(Plan, _stored(job.plan)))


def result_of(job: JobRow) -> Result:
    """The result of a job that has succeeded. The job's session must still be open."""
    return _results.get(job.id, lambda: parse(Result, _stored(job.result)))


def manifest_of(session: Session, manifest_id: str) -> Manifest:
    return _manifests.get(
        manifest_id, lambda: parse(Manifest, _stored(manifests.record(session, manifest_id)))
    )


def current_manifest(session: Session, cube: CubeRow) -> Manifest | None:
    """None until the cube's first build has succeeded."""
    return manifest_of(session, cube.manifest_id) if cube.manifest_id else None


def outputs_of(session: Session, stage: StageRow) -> tuple[TaskOutput, ...]:
    """The task outputs of a stage whose last task's success has been committed."""
    key = (stage.job_id, stage.name, stage.completions)
    return _outputs.get(key, lambda: tasks.outputs(session, stage.job_id, stage.name))


def _stored(text: str | None) -> str:
    if text is None:
        raise Expired("The job's result has expired. Run the request again.")
    return text
