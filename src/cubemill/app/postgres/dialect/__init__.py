"""Read a query as Postgres would, and write it in our SQL with the same meaning."""
