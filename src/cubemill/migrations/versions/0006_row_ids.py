"""Number every table's rows, and add shared files, mask deltas and the runs of key indexes."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for name in ("next_row", "rows", "maintained_in", "whole_from"):
        op.add_column("tables", sa.Column(name, sa.BigInteger(), nullable=False, server_default="0"))
    for name in ("first_row", "stored_rows"):
        op.add_column("batches", sa.Column(name, sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("batches", sa.Column("file_id", sa.Text(), nullable=True))
    op.add_column("batches", sa.Column("file_offset", sa.BigInteger(), nullable=True))
    _number_rows()
    _create_table(
        "files",
        sa.Column("record", sa.Text(), nullable=True),
        sa.Column("rewrite_at", sa.DateTime(), nullable=True),
        sa.Column("added_in", sa.BigInteger(), nullable=False),
        sa.Column("removed_in", sa.BigInteger(), nullable=True),
    )
    _create_table(
        "mask_deltas",
        sa.Column("record", sa.Text(), nullable=False),
        sa.Column("counts", sa.Text(), nullable=False),
        sa.Column("first_version", sa.BigInteger(), nullable=False),
        sa.Column("added_in", sa.BigInteger(), nullable=False),
        sa.Column("merged_from", sa.BigInteger(), nullable=True),
        sa.Column("removed_in", sa.BigInteger(), nullable=True),
    )
    _create_table("key_runs", sa.Column("record", sa.Text(), nullable=False))
    _create_index("batches", "table_id", "added_in")
    _create_index("batches", "table_id", "first_row")
    _create_index("batches", "table_id", "removed_in", "position")
    _create_index("batches", "file_id", "removed_in")
    _create_index("masks", "table_id", "added_in")
    _create_index("masks", "batch_id")
    _create_index("files", "table_id")
    _create_index("files", "rewrite_at")
    _create_index("mask_deltas", "table_id", "removed_in")
    _create_index("mask_deltas", "table_id", "first_version")
    _create_index("key_runs", "table_id", "removed_at")


def _number_rows() -> None:
    connection = op.get_bind()
    batches = sa.text(
        "SELECT id, record, rows, removed_in FROM batches WHERE table_id = :id ORDER BY added_in"
    )
    number = sa.text("UPDATE batches SET first_row = :first, stored_rows = :stored WHERE id = :id")
    count = sa.text("UPDATE tables SET next_row = :next, rows = :shown, whole_from = version WHERE id = :id")
    for table_id in connection.scalars(sa.text("SELECT id FROM tables")).all():
        numbered, next_row, shown = [], 0, 0
        for id, record, rows, removed_in in connection.execute(batches, {"id": table_id}):
            stored = sum(json.loads(record)["row_groups"])
            numbered.append({"id": id, "first": next_row, "stored": stored})
            next_row += stored
            shown += rows if removed_in is None else 0
        if numbered:
            connection.execute(number, numbered)
        connection.execute(count, {"id": table_id, "next": next_row, "shown": shown})


def _create_table(name: str, *columns: sa.schema.SchemaItem) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("table_id", sa.Text(), nullable=False),
        *columns,
        sa.Column("removed_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=f"pk_{name}"),
        sa.ForeignKeyConstraint(["table_id"], ["tables.id"], name=f"fk_{name}_table_id"),
    )
    _create_index(name, "removed_at")


def _create_index(table: str, *columns: str) -> None:
    op.create_index(f"ix_{table}_{'_'.join(columns)}", table, list(columns))
