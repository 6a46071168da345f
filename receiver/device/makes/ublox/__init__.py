"""A u-blox M8 or F9: its settings, the commands that reach them, and its output."""
