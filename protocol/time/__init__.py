"""GNSS time and leap seconds, and working out the date of a stream that gives only part of it."""
