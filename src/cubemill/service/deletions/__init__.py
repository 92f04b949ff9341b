"""Delete rows by a condition or by their age, and erase all that was derived from them."""
