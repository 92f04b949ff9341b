"""Apply the events that other systems post to a webhook.

The route authenticates a request (`authentication`), parses its body (`events`) and calls `apply.apply_event`.
Every request ends as one entry in the webhook's log (`delivery_log`).
"""
