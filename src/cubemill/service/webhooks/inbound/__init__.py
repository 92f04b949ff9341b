"""Apply the events that other systems post to a webhook.

The route checks the sender (`authentication`), parses the body (`events`) and calls `apply.apply_event`.
Every request ends as one entry in the webhook's log (`delivery_log`).
"""
