"""Hand users' SQL to DuckDB in child processes, which can be stopped when they take too long."""
