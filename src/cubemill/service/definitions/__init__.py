"""A server's table settings, cubes and views as one document, to export and to apply."""
