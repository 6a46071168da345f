"""Where fixes come from: sources of bytes, unpacking, reading ahead, and the origin that a device plays."""
