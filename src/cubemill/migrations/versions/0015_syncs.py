"""Add the state of tables' syncs with their sources."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.create_table(
        "syncs",
        sa.Column("table_id", sa.Text(), nullable=False),
        sa.Column("holder", sa.Text()),
        sa.Column("leased_until", sa.DateTime()),
        sa.Column("settings", sa.Text()),
        sa.Column("attempted_at", sa.DateTime()),
        sa.Column("error", sa.Text()),
        sa.Column("source", sa.Text()),
        sa.Column("synced_at", sa.DateTime()),
        sa.Column("kind", sa.Text()),
        sa.Column("source_version", sa.Text()),
        sa.Column("files", sa.BigInteger()),
        sa.Column("unfinished", sa.Text()),
        sa.ForeignKeyConstraint(["table_id"], ["tables.id"], name="fk_syncs_table_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("table_id", name="pk_syncs"),
    )
