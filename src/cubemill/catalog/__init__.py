"""The database of tables, batches, cubes, jobs and attempts."""
