"""NTRIP 1 and 2, which carry corrections over something like HTTP. Bytes in and bytes out, with no I/O."""
