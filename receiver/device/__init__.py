"""The I/O around the firmware: sources, ports, pacing, commands and backup memory."""
