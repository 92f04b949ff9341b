"""A cube's index: its segments and dictionaries, how they are written, and the scan that reads them."""
