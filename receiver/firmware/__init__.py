"""The receiver as a whole, without I/O: its restarts, the account of a run, and why there is no fix."""
