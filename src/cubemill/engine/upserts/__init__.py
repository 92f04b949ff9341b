"""Upserts and deletes by merge-on-read: in a table with a key, a later row hides an earlier one."""
