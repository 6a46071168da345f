"""NMEA 0183: sentences out, commands in."""
