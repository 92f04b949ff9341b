"""Version 3.0 of Postgres's protocol: its messages, and the socket that carries them."""
