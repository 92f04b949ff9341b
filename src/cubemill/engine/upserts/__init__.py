"""Tables with a key, where a later row replaces or deletes an earlier one."""
