"""One client's session: its statements, settings, transaction and portals."""
