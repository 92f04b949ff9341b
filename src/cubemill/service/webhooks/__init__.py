"""Webhooks in both directions, and the signatures that they share."""
