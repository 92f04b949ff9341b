"""Add the jobs that delete rows, and what an erasure must know of servers and workers."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_table(
        "deletions",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("table_id", sa.Text(), nullable=False),
        sa.Column("table_name", sa.Text(), nullable=False),
        sa.Column("condition", sa.Text(), nullable=True),
        sa.Column("erase", sa.Boolean(), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.Column("step", sa.Text(), nullable=True),
        sa.Column("server_id", sa.Text(), nullable=True),
        sa.Column("version", sa.BigInteger(), nullable=True),
        sa.Column("erasure", sa.Text(), nullable=True),
        sa.Column("clear_caches_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("job_id", name="pk_deletions"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_deletions_job_id", ondelete="CASCADE"),
    )
    op.create_index("ix_deletions_step", "deletions", ["step"])
    op.create_index("ix_deletions_clear_caches_at", "deletions", ["clear_caches_at"])
    op.create_table(
        "servers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("process", sa.BigInteger(), nullable=False),
        sa.Column("uploads_inode", sa.Text(), nullable=False),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.Column("leased_until", sa.DateTime(), nullable=False),
        sa.Column("caches_cleared_for", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_servers"),
    )
    op.add_column("tables", sa.Column("erased_in", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("uploads", sa.Column("server_id", sa.Text(), nullable=True))
    op.add_column("workers", sa.Column("caches_cleared_for", sa.DateTime(), nullable=True))
