"""Define, refresh and serve cubes."""
