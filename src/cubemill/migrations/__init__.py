"""Alembic migrations of the catalog, which `cubemill.catalog.migrate` applies at every start."""
