"""Let a worker report the room on its disks."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("workers", sa.Column("free_bytes", sa.BigInteger(), nullable=True))
