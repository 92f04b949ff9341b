"""Decide what a damaged or missing object means for an attempt, from whose it was, and start its repair."""

from contextlib import suppress

from cubemill.catalog import file_owners
from cubemill.engine.errors import CubemillError, DamagedObject, MissingObject, StoreUnavailable
from cubemill.engine.metadata.tables import Batch
from cubemill.engine.storage.text_codes import rewrite_text_codes
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.runtime.safe_text import cause_of
from cubemill.workers.scheduler import cube_jobs, layout_files
from cubemill.workers.scheduler.attempts import Claim, Failure


def respond(runtime: Runtime, claim: Claim, error: DamagedObject | MissingObject) -> Failure:
    plan, key = claim.task.plan, error.key
    if claim.cube_id and plan.index and key in plan.index.base.files:
        cube_jobs.report_damage(runtime, claim.cube_id, key, error)
        return Failure(f"{error} It is one of the cube's own files, so the cube is rebuilt.", final=True)
    for table, layout in plan.layouts_read:
        if key in layout.keys:
            layout_files.drop_damaged(runtime, table, key)
            if claim.cube_id and plan.cube:
                cube_jobs.run_again(runtime, claim.cube_id, claim.job_id, str(error))
            cause = f"{error} It was part of a layout, now dropped. Run the request again."
            return Failure(cause, final=True)
    for batch in (batch for table in plan.tables.values() for batch in table.batches.values()):
        if batch.codes and batch.codes.file.key == key:
            return _remake_codes(runtime, claim, batch)
    if key in (inputs := _inputs_of(claim)):
        # Lost outputs are all looked for at once, so that they are recomputed in parallel.
        missing = {key}
        with suppress(StoreUnavailable):
            missing |= inputs - {found.key for found in runtime.store.objects(keys.job_prefix(claim.job_id))}
        return Failure(cause_of(error), missing=missing)
    # The fault may have been on the way from the store, so the task is tried again.
    advice = file_owners.explain(runtime.catalog, key) if isinstance(error, MissingObject) else None
    return Failure(f"{error} {advice}" if advice else str(error))


def _remake_codes(runtime: Runtime, claim: Claim, batch: Batch) -> Failure:
    assert batch.codes is not None
    key = batch.codes.file.key
    try:
        rewrite_text_codes(runtime.store, batch)
    except (CubemillError, OSError) as error:
        if isinstance(error, DamagedObject | MissingObject) and error.key == batch.key:
            return respond(runtime, claim, error)
        return Failure(f"The text codes in {key!r} are damaged, and were not made again. {cause_of(error)}")
    return Failure(f"The text codes in {key!r} were damaged or missing, and have been made again.")


def _inputs_of(claim: Claim) -> set[str]:
    """The keys of what the earlier tasks that it reads have written."""
    return {key for outputs in claim.task.inputs.values() for output in outputs for key in output.keys}
