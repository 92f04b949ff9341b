"""Exact cubes, rollups and join-aggregations as a web service."""
