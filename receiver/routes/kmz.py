"""Takes the KML out of a KMZ, which is a zip archive."""

import io
import zipfile
import zlib

from protocol.errors import InputError

MAX_EXPANDED_BYTES = 64 << 20


def document(data: bytes) -> bytes:
    """The main KML file: doc.kml, else the first of those nearest the top."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            member = _main_member(archive.infolist())
            if member.file_size > MAX_EXPANDED_BYTES:
                raise InputError(f"it is a KMZ that expands to more than {MAX_EXPANDED_BYTES >> 20} MB")
            # The other methods cannot be stopped at a size.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
                raise InputError("it is a KMZ that is encrypted, or not packed by deflate. Unpack it and pass the KML")
            with archive.open(member) as file:
                return file.read(member.file_size + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, NotImplementedError):
        raise InputError("it is a KMZ or zip archive that is damaged or cut short") from None


def _main_member(members: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    found = [one for one in members if one.filename.lower().endswith(".kml") and "__MACOSX" not in one.filename]
    if not found:
        names = ", ".join(repr(one.filename[:60]) for one in members[:5]) or "nothing"
        raise InputError(f"it is a zip archive without KML: it holds {names}. Unpack it and pass the route inside")
    return min(found, key=lambda one: (one.filename.count("/"), one.filename.lower() != "doc.kml"))
