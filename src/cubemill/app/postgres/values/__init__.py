"""Values in Postgres's text and binary forms. Results are encoded a column at a time."""
