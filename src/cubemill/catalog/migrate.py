"""Bring a catalog's schema up to date."""

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from cubemill.catalog.database import Catalog
from cubemill.catalog.postgres_faults import no_time_limit
from cubemill.engine.errors import CubemillError

MIGRATION_LOCK = int.from_bytes(b"cubemill")


def migrate(catalog: Catalog) -> None:
    """Apply the missing migrations in one transaction. Processes that start together take turns."""
    with no_time_limit(), catalog.write(durable=True) as session:
        connection = session.connection()
        if connection.dialect.name == "postgresql":
            connection.execute(sa.text("SET LOCAL idle_in_transaction_session_timeout = 0"))
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", "cubemill:migrations")
        found = MigrationContext.configure(connection).get_current_revision()
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        if found is not None and found not in known:
            raise CubemillError(f"A later release has migrated the catalog, to {found}. Upgrade Cubemill.")
        command.upgrade(config, "head")
