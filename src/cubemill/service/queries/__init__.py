"""Answer SQL for a caller who waits for it: `POST /v1/query` and the Postgres endpoint."""
