"""Postgres's grammar for queries.

DuckDB's parser accepts most of it, but its trees lose what decides the meaning: `float` against `real`,
`extract` against `date_part`, and whether a name was quoted.
"""
