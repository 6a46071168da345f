"""Fixes as a device reports them when something overrules the receiver."""

from dataclasses import replace

import numpy as np

from protocol.arrays import Bools
from protocol.nmea.fields import kind_of
from protocol.records.fixes import FixBlock, Wording

_ABOUT_THE_FIX = (b"GGA", b"RMC", b"GNS", b"GLL", b"VTG", b"GSA", b"GSV", b"GST", b"GBS", b"ZDA")
_OF_A_FIX = (
    *("mode", "quality", "latitude_deg", "longitude_deg", "height_m", "altitude_m", "speed_m_s", "course_deg"),
    *("velocity_m_s", "variance_m2", "dop", "range_error_m"),
)


def _written_anew(wording: Wording | None, where: Bools) -> Wording | None:
    """Of the recorded sentences, only those of other instruments stay."""
    if wording is None:
        return None
    sentences = [
        [text for text in texts if kind_of(text) not in _ABOUT_THE_FIX] if is_anew else texts
        for texts, is_anew in zip(wording.sentences, where.tolist(), strict=True)
    ]
    return replace(wording, sentences=sentences, is_whole=wording.is_whole & ~where)


def without_fix(fixes: FixBlock, where: Bools) -> FixBlock:
    """Some epochs keep only their time and their sky."""
    if not where.any():
        return fixes
    blank, sky = FixBlock.unfixed(fixes.receiver_ns, fixes.utc_ns), fixes.sky
    return replace(
        fixes,
        **{name: np.where(where, getattr(blank, name), getattr(fixes, name)) for name in _OF_A_FIX},
        satellite_count=np.where(where, 0, fixes.satellite_count),
        sky=replace(sky, used=sky.used & ~where[:, None], excluded=sky.excluded & ~where[:, None]),
        wording=_written_anew(fixes.wording, where),
    )
