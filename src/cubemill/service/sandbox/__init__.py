"""Bind users' SQL in child processes, which can be stopped when they take too long."""
