"""Rows as JSON, CSV, Parquet, Arrow and xlsx."""
