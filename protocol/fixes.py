"""A receiver's results for a run of epochs, as the arrays that output formats are written from."""

from dataclasses import dataclass

from protocol.arrays import Bools, Floats, Ints

NO_FIX, FIX_2D, FIX_3D = 1, 2, 3
UNKNOWN_TIME = -1


@dataclass(frozen=True)
class SkyView:
    """The satellites tracked. Tables have a row for each epoch and a column for each satellite."""

    satellites: Ints
    used: Bools
    excluded: Bools
    azimuth_deg: Floats
    elevation_deg: Floats
    signal_epoch: Ints
    """With the next three, one entry for each signal tracked."""
    signal_column: Ints
    signal: Ints
    cn0_dbhz: Floats


@dataclass(frozen=True)
class FixBlock:
    """One entry for each epoch, with or without a fix. What is unknown is NaN."""

    receiver_ns: Ints
    """The epoch's time tag, for pacing."""
    utc_ns: Ints
    """Calendar time since 6 January 1980, or UNKNOWN_TIME. A leap second repeats second 59."""
    in_leap_second: Bools
    mode: Ints
    latitude_deg: Floats
    longitude_deg: Floats
    height_m: Floats
    geoid_m: Floats
    velocity_m_s: Floats
    """Rows east, north and up."""
    variance_m2: Floats
    """Rows east, north and up, then the covariance of east and north."""
    dop: Floats
    """Rows position, horizontal and vertical."""
    residual_rms_m: Floats
    sky: SkyView

    def __len__(self) -> int:
        return len(self.mode)
