"""Keep a SCRAM verifier for each new API key."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.create_table(
        "scram_salts",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("salt", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_scram_salts"),
    )
    op.create_table(
        "scram_verifiers",
        sa.Column("key_id", sa.Text(), nullable=False),
        sa.Column("stored_key", sa.Text(), nullable=False),
        sa.Column("server_key", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("key_id", name="pk_scram_verifiers"),
    )
