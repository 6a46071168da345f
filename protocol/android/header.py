"""The comment lines that name the columns of each kind of row, such as `# Fix,Provider,Latitude`.

A table of one kind of row, as in Google's Smartphone Decimeter Challenge, names them after `MessageType` instead.
"""

import re

from protocol.stream.text import field_value

RAW, FIX = b"Raw", b"Fix"

# Kinds of row that the app writes without naming their columns.
_UNANNOUNCED = (b"NMEA", b"GnssAntennaInfo")
_MAX_KINDS = 100
_TABLE_HEAD = b"MessageType,"
_DECLARATION = re.compile(rb"\s*#\s*([A-Za-z]{1,40}),(\s*[A-Za-z].*)")
_PHONE = re.compile(rb"Manufacturer: *(.{0,40}?) +Model: *([^,]{1,40}?)(?: +GNSS Hardware|,|\s*$)")


def phone_in(comment: bytes) -> str | None:
    """The maker and model, if this is the line that names them."""
    found = _PHONE.search(comment)
    return b" ".join(found.groups()).decode("latin-1") if found else None


def is_comment(line: bytes) -> bool:
    """Whether a line belongs to a header, or is somebody's remark."""
    return line.lstrip().startswith((b"#", _TABLE_HEAD))


def kind_of(row: bytes) -> bytes:
    """The word with which a row begins."""
    return row.partition(b",")[0].strip()


class Header:
    """The log's header, as far as it has been read. Its lines differ from one version of the app to the next."""

    def __init__(self) -> None:
        self.columns: dict[bytes, list[str]] = {kind: [] for kind in _UNANNOUNCED}
        """For each kind of row, the names of the fields that follow its first word."""

    def add(self, comment: bytes) -> bytes | None:
        """Take a comment line, and return the kind of row that it declares, if any."""
        if (line := comment.lstrip()).startswith(_TABLE_HEAD):
            comment = b"# %b,%b" % (
                FIX if b"Latitude" in line and b"Svid" not in line else RAW,
                line[len(_TABLE_HEAD) :],
            )
        declaration = _DECLARATION.match(comment)
        if declaration is None or (len(self.columns) >= _MAX_KINDS and declaration[1] not in self.columns):
            return None
        kind, names = declaration.groups()
        self.columns[kind] = [name.strip() for name in names.rstrip(b", \t").decode("latin-1").split(",")]
        return kind

    def fields(self, row: bytes) -> dict[str, int | float | str | None]:
        """A row's values by the names of their columns. The last takes all that is left, as `Nav` rows need."""
        names = self.columns[kind_of(row)] or ["text"]
        texts = row.decode("latin-1").split(",", len(names))[1:]
        return {name: field_value(text.strip()) for name, text in zip(names, texts, strict=False) if name}
