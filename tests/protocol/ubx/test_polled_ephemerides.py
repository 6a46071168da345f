import struct

import pytest
from pyubx2 import UBXReader

from protocol import decode
from protocol.ubx import messages as ubx
from receiver import replay
from tests import rig

AID_EPH, RXM_EPH = b"\x0b\x31", b"\x02\x31"


def frames_of(identity):
    return [frame for frame in rig.frames(rig.fault("aid-eph.ubx").read_bytes()) if frame[2:4] == identity]


def test_polled_ephemerides_give_the_devices_own_position():
    fixes = list(replay(rig.fault("aid-eph.ubx"), start="hot"))
    own = UBXReader.parse(frames_of(b"\x01\x02")[-1])
    assert len(fixes) == 259
    assert rig.distances(fixes[-1:], rig.place(own.lat, own.lon, own.height / 1000)).max() < 15


def test_rxm_eph_has_the_layout_of_aid_eph():
    frames = frames_of(AID_EPH)
    expected = list(decode(b"".join(frames), ephemerides=True))
    assert len(expected) > 8
    assert list(decode(b"".join(ubx.frame(RXM_EPH, frame[6:-2]) for frame in frames), ephemerides=True)) == expected


@pytest.mark.parametrize("week", [1729, 1730])
def test_a_toe_after_saturday_midnight_falls_in_the_next_week_whichever_week_is_given(week):
    words = list(struct.unpack("<26I", next(frame for frame in frames_of(AID_EPH) if len(frame) > 100)[6:-2]))
    # The time of sending, the week, toc and toe.
    words[1], words[2], words[7], words[17] = 1 << 7 | 4, week % 1024 << 14, words[7] & 0xFF0000, 0
    epoch = ubx.frame(ubx.RAW, ubx.RAW_HEADER.build({"time_of_week_ms": 601_200_000, "week": 1729, "count": 0}))
    (record,) = decode(epoch + ubx.frame(AID_EPH, struct.pack("<26I", *words)), ephemerides=True)
    assert record["gps_time"] == "2013-03-03T00:00:00"


@pytest.mark.parametrize(("size", "losses"), [(0, {}), (1, {}), (8, {}), (50, {"malformed messages": 1})])
def test_polls_and_empty_answers_are_no_damage(size, losses):
    decoder, _, _, records = rig.decoded(ubx.frame(AID_EPH, bytes(size)))
    assert (records, decoder.losses()) == ([], losses)
