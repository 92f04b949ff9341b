"""Send events to the URLs that subscribe to them."""
