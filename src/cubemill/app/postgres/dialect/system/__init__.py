"""`pg_catalog` and `information_schema`, as far as clients read them to list tables and columns."""
