"""What webhooks need apart from their routes: signatures, and the outbox of events with its sender."""
