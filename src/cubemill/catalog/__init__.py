"""The catalog: the SQL database of tables, batches, cubes, jobs and attempts, on SQLite or Postgres.

`models` and `webhook_models` hold most of the schema. The other modules hold the queries, one for each
entity.
"""
