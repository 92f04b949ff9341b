"""Read CSV and its dialects."""
