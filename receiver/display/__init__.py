"""What the user sees: the inventory of a capture, the status screen and the report."""
