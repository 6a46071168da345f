"""What the tests of this folder share: real navigation files, and the states that records give."""

import gzip
from functools import cache

import numpy as np

from protocol.records.systems import SATELLITE_IDS, signal_id
from receiver.ephemerides.satellites import satellite_states
from receiver.ephemerides.store import NavigationStore
from tests import rig
from tools import judges


@cache
def navigation_text(capture):
    return gzip.decompress(rig.real(judges.NAVIGATION[capture]).read_bytes()).decode()


@cache
def navigation_records(capture):
    return rig.decoded(navigation_text(capture).encode())[3]


def states_of(records, times_s, codes=("1C", "1C"), arrivals=None):
    """The states of the first record's satellite on two signals, at times that are one epoch apart."""
    store, time_s = NavigationStore(), np.array(times_s, float)
    for record, epoch in zip(records, arrivals or [0] * len(records), strict=True):
        store.add(record, epoch)
    chosen = store.select(np.arange(len(time_s)), time_s, np.array([SATELLITE_IDS[records[0].satellite]]))
    signal = np.array([np.full((len(time_s), 1), signal_id(code)) for code in codes])
    return satellite_states(*chosen, time_s.astype(np.int64) * 10**9, signal, np.zeros((len(time_s), 1)))
