"""Names the formats that people bring and Sagnac does not read."""

import re

SAMPLE_BYTES = 65_536
ZIP_MAGIC = b"PK\x03\x04"

AS_IT_IS = "`sagnac replay --format raw` sends any log as it is"
_CONVERT = f"{AS_IT_IS}. For fixes, convert it to RINEX first"
_NOVATEL = f"a NovAtel log, which is not supported. {_CONVERT}, with RTKLIB's convbin"
# A pattern, how often it has to occur in the sample, and the explanation.
_SIGNATURES = (
    (rb"\A" + ZIP_MAGIC, 1, "a zip archive, which is not supported. Unpack it and pass the log inside"),
    (
        rb"\A(?:BZh[1-9]|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!)",
        1,
        "compressed in a format other than gzip or .Z. Unpack it first",
    ),
    (rb"(?s)\A.{257}ustar", 1, "a tar archive, which is not supported. Unpack it and pass the log inside"),
    (rb"\A\x1f[\x8b\x9d]", 1, "compressed. Unpack it first, or pass its path to `replay`"),
    (rb"COMPACT RINEX FORMAT", 1, "compact RINEX. Expand it first, or pass its path to `replay`"),
    (
        rb"(?s)\$@..[^\x00][\x0f-\x17\x2f-\x37\x4f-\x57]",
        1,
        f"Septentrio SBF, which is not supported. {_CONVERT}, with sbf2rin",
    ),
    (rb"\xb0\xb3\xa0\xa2", 1, f"SiRF binary, which is not supported. {AS_IT_IS}"),
    (rb"\xaa\x44[\x12\x13]", 2, _NOVATEL),
    (rb"\xaa\x44\x12\x1c|(?m:^#[A-Z0-9]+A,\w+,\d+,)", 1, _NOVATEL),
    (rb"<gpx[ >]", 1, "a GPX file, which holds no measurements. To drive along it, use `sagnac simulate --route`"),
    (rb"\A#[a-d][PV]\d{4} ", 1, "an SP3 file of precise orbits, which is not supported. Use broadcast ephemerides"),
)


def identify(sample: bytes) -> str | None:
    """What the start of a stream is, and what to do about it, if it is a known format that cannot be read."""
    return next((text for pattern, least, text in _SIGNATURES if len(re.findall(pattern, sample)) >= least), None)
