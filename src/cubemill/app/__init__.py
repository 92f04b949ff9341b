"""The HTTP routes, the settings and the command line."""
