"""For the tests of other software: a virtual receiver, and a check of decoding against a stored file.

The pytest fixtures `virtual_gps` and `expect_decoding` wrap these.
"""

from receiver.testing.decoding import assert_decodes_as
from receiver.testing.virtual import VirtualGps

__all__ = ["VirtualGps", "assert_decodes_as"]
