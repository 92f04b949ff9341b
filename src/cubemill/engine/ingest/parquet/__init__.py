"""Load Parquet files."""
