"""Routes: a module for each format, which is told by content."""

from receiver.routes.fields import gps_seconds
from receiver.routes.files import read_text
from receiver.routes.reading import read_route

__all__ = ["gps_seconds", "read_route", "read_text"]
