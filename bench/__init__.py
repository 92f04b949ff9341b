"""The benchmark: Cubemill beside DuckDB and ClickHouse. Run it with `python -m bench`."""
