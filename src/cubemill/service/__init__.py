"""What the server does besides HTTP: it changes tables, keeps cubes and layouts, and handles webhooks."""
