"""What the decoder hands over."""

from dataclasses import dataclass, field

from protocol.arrays import Floats
from protocol.records.measurements import Channels, Measurements
from protocol.records.navigation import Navigation
from protocol.records.stations import Station


@dataclass
class Batch:
    """The epochs and records that were decoded from one piece of a stream."""

    time_ns: list[int] = field(default_factory=list)
    """Each epoch's time by the receiver's clock. It lies in week 0 while the date is unknown."""
    parts: list[Measurements] = field(default_factory=list)
    navigation: list[tuple[int, Navigation]] = field(default_factory=list)
    """Each record with the first epoch that may use it."""
    own: list[bytes] = field(default_factory=list)
    """What the recording device said of its own fixes, in order: sentences, UBX's NAV frames, Android's `Fix` rows."""
    raw: list[tuple[int, bytes]] = field(default_factory=list)
    """Where asked for, frames of RXM-RAWX and RXM-SFRBX, each with the epoch that it is or comes before."""
    stations: list[tuple[int, Station]] = field(default_factory=list)
    """Each change in what is known of the receiver, with the first epoch that it holds for."""
    channels: Channels = field(default_factory=dict)
    """Those that came with the measurements: in RXM-RAWX, MSM5 and MSM7, 1010, 1012, a RINEX header or `Raw` rows."""
    cycles: dict[int, Floats] = field(default_factory=dict)
    """By place in `parts`, where RINEX lacks GLONASS's channels: each row's phase in cycles, and its rate."""
    half_cycles: list[Measurements] | None = None
    """Where asked for, the rows whose phase may be half a cycle off, with that phase. `parts` has them without it."""
