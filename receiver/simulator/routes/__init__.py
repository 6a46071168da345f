"""Routes: a module for each format, which is told by content."""

from receiver.simulator.routes.fields import gps_seconds
from receiver.simulator.routes.files import read_text
from receiver.simulator.routes.reading import read_route

__all__ = ["gps_seconds", "read_route", "read_text"]
