"""The read-only Postgres endpoint, through which SQL tools query tables and cubes."""
