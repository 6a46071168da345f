"""Reads whole cycles: each kind of message in bulk, the more precise after the less."""

from collections import defaultdict

import numpy as np

from protocol.android import fixes as android
from protocol.nmea import reading as nmea
from protocol.recorded.cycles import Cycle
from protocol.records.readings import Messages, Readings
from protocol.ubx import reading as ubx
from protocol.ubx.names import IDENTITIES

_DOLLAR, _PROPRIETARY = b"$P"


def read_cycles(cycles: list[Cycle], with_sky: bool) -> Readings:
    """What their messages say. Without `with_sky`, the lists of satellites are spared."""
    readings = Readings(np.array([cycle.time_of_day_s for cycle in cycles], float), with_sky)
    by_start: dict[bytes, tuple[list[int], list[bytes]]] = defaultdict(lambda: ([], []))
    for epoch, cycle in enumerate(cycles):
        for message in cycle.messages:
            epochs, texts = by_start[
                message[:7] if message[0] == _DOLLAR else message[:4] if message[0] > 127 else message[:3]
            ]
            epochs.append(epoch)
            texts.append(message)
    groups = {start: Messages(np.array(epochs), texts) for start, (epochs, texts) in by_start.items()}
    for kind in nmea.READERS:
        # A boat's instruments may repeat the receiver's position less precisely, so GNSS talkers are read last.
        for start in sorted(groups, key=lambda start: (start[1:2] == b"G", start)):
            if start[3:] == kind + b"," and start[1] != _PROPRIETARY:
                nmea.read(kind, groups[start], readings)
    nmea.heed_void_status(readings)
    for name in (*ubx.READERS, *ubx.SKY_MESSAGES):
        if messages := groups.get(b"\xb5\x62" + IDENTITIES[name]):
            ubx.read(name, messages, readings)
    if messages := groups.get(android.FIX):
        android.read(messages, readings)
    return readings
