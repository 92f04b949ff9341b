"""Resolve a statement's names, and get its types from DuckDB."""
