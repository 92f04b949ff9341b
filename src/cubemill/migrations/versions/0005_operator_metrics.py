"""Keep the rows and seconds of each attempt's operators."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("attempts", sa.Column("operators", sa.Text(), nullable=True))
