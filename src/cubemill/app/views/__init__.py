"""What replies hold: a model for each resource, and how it is read from the catalog."""
