"""Give each cube's version a manifest, and let the cube own its files.

A version used to be the plan and the result of its job. Its saved state is dropped, since a refresh now
starts from an index, which the cube gains in the background.
"""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_NOW = sa.bindparam("now", type_=sa.DateTime())


def upgrade() -> None:
    _change_schema()
    now = datetime.now(UTC).replace(tzinfo=None)
    _run("UPDATE cube_tables SET seen_version = (SELECT version FROM tables WHERE tables.id = table_id)")
    _restart_active_jobs(now)
    cubes = "SELECT c.id, c.version, j.id, plan, result FROM cubes c JOIN jobs j ON j.id = version_job_id"
    for cube_id, version, job_id, plan, result in _run(cubes).all():
        _add_manifest(cube_id, version, job_id, json.loads(plan), json.loads(result))
    _run("UPDATE cubes SET maintenance_due_at = :now", now=now)
    # The collector then clears the saved state, which earlier jobs of a cube may hold too.
    _run("UPDATE jobs SET collect_at = :now WHERE cube_id IS NOT NULL AND finished_at IS NOT NULL", now=now)


def _change_schema() -> None:
    op.create_table(
        "manifests",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("cube_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("record", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_manifests"),
        sa.UniqueConstraint("cube_id", "revision", name="uq_manifests_cube_id_revision"),
    )
    op.create_table(
        "cube_files",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("cube_id", sa.Text(), nullable=False),
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("bytes", sa.BigInteger(), nullable=False),
        sa.Column("added_in", sa.BigInteger(), nullable=False),
        sa.Column("removed_in", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("key", name="pk_cube_files"),
    )
    for name in ("manifest_id", "damage"):
        op.add_column("cubes", sa.Column(name, sa.Text(), nullable=True))
    for name in ("maintenance_due_at", "maintenance_failed_at", "cuboids_started_at"):
        op.add_column("cubes", sa.Column(name, sa.DateTime(), nullable=True))
    op.add_column(
        "cube_tables", sa.Column("seen_version", sa.BigInteger(), nullable=False, server_default="0")
    )
    for name in ("serves_cube_id", "purpose", "manifest_id"):
        op.add_column("jobs", sa.Column(name, sa.Text(), nullable=True))
    op.add_column("jobs", sa.Column("cube_version", sa.BigInteger(), nullable=True))
    for table, column in (
        ("manifests", "job_id"),
        ("manifests", "expires_at"),
        ("cube_files", "job_id"),
        ("cube_files", "removed_in"),
        ("jobs", "serves_cube_id"),
    ):
        op.create_index(f"ix_{table}_{column}", table, [column])


def _restart_active_jobs(now: datetime) -> None:
    """Their plans may start from saved state. Each waits to be planned again, unless a later job does."""
    active = "SELECT id, cube_id FROM jobs WHERE cube_id IS NOT NULL AND state IN ('queued', 'running')"
    for id, cube_id in _run(active).all():
        for table in ("attempts", "tasks", "stages", "snapshots"):
            _run(f"DELETE FROM {table} WHERE job_id = :id", id=id)
        if _run("SELECT id FROM jobs WHERE cube_id = :id AND state = 'pending'", id=cube_id).first():
            _run(
                "UPDATE jobs SET state = 'cancelled', finished_at = :now, expires_at = :now WHERE id = :id",
                id=id,
                now=now,
            )
        else:
            _run(
                "UPDATE jobs SET state = 'pending', plan = NULL, outline = NULL, started_at = NULL "
                "WHERE id = :id",
                id=id,
            )


def _add_manifest(
    cube_id: str, version: int, job_id: str, plan: dict[str, Any], result: dict[str, Any]
) -> None:
    pinned = "SELECT name, tables.id FROM snapshots JOIN tables ON tables.id = table_id WHERE job_id = :id"
    tables = {
        name: {
            "id": id,
            "version": plan["tables"][name]["version"],
            "columns": plan["tables"][name]["columns"],
        }
        for name, id in _run(pinned, id=job_id).all()
    }
    cuboids = {name: result[name] for name in ("format", "rows", "cells", "cuboid_cells", "pruned")}
    manifest = {
        "format": 1,
        "version": version,
        "query": plan["query"],
        "options": plan["options"],
        "tables": tables,
        "cuboids": {"version": version, "result": cuboids},
        "rows": sum(sum(file["row_groups"]) for file in result["rows"]["files"]),
    }
    ids = {"cube": cube_id, "job": job_id}
    _run(
        "INSERT INTO manifests (id, cube_id, revision, job_id, record) "
        "VALUES (:job, :cube, 1, :job, :record)",
        record=json.dumps(manifest),
        **ids,
    )
    _run("UPDATE cubes SET manifest_id = :job WHERE id = :cube", **ids)
    _run(
        "UPDATE jobs SET result = :result WHERE id = :job",
        result=json.dumps({**result, "saved": None}),
        job=job_id,
    )
    for key, size in {
        file["key"]: file["bytes"] for part in ("rows", "cells") for file in result[part]["files"]
    }.items():
        insert = (
            "INSERT INTO cube_files (key, cube_id, job_id, bytes, added_in) "
            "VALUES (:key, :cube, :job, :size, 1)"
        )
        _run(insert, key=key, size=size, **ids)


def _run(sql: str, **values: Any) -> Any:
    statement = sa.text(sql).bindparams(_NOW) if "now" in values else sa.text(sql)
    return op.get_bind().execute(statement, values)
