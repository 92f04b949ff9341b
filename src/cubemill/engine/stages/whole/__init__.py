"""Run some blocks of a query in one task. We read and reduce their inputs, and DuckDB does the rest."""
