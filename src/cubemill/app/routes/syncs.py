"""Sync a table with the source that it follows."""

from anyio import to_thread
from fastapi import APIRouter, Request

from cubemill.app.parameters import TableName, TheService
from cubemill.app.views.syncs import SyncResult, sync_result
from cubemill.service.sources import sync

router = APIRouter(prefix="/tables", tags=["tables"])


@router.post("/{table}/sync")
async def sync_table(table: TableName, request: Request, service: TheService) -> SyncResult:
    """Take every complete file of the source now, as one change. Answers once the table matches it."""

    def run() -> SyncResult:
        with service.runtime.priority.foreground():
            return sync_result(sync.sync_table(service.runtime, table, service.stopping))

    return await to_thread.run_sync(run, limiter=request.app.state.syncs)
