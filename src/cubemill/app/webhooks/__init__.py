"""What happens to an event that reaches a webhook."""
