"""What servers and workers share: configuration, connections, logging and object keys."""
