"""Alembic's entry point. The caller supplies a connection that is already in a transaction.

On SQLite that transaction enforces foreign keys, so rebuilding a table in batch mode would cascade to the
rows that refer to it. Change such a table with ADD, DROP and RENAME COLUMN, which work in place.
"""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()
