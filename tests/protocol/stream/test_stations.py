"""What a stream says of its receiver: number, place and make."""

import gzip

import numpy as np
import pytest
from pyrtcm import RTCMReader

from protocol.decoder import Decoder
from protocol.records.stations import Station
from protocol.rtcm3 import messages
from protocol.stream.stations import make_of
from receiver.models import geodesy
from tests.rig import TODAY, frames, real


def stations(data):
    return Decoder(TODAY).feed(data).stations


def pair(name):
    return gzip.decompress(real(f"../pairs/{name}").read_bytes())


def number(frame):
    return messages.message_number(frame[3:])


def renumbered(frame, station):
    return messages.frame(frame[3:4] + (frame[4] >> 4 << 12 | station).to_bytes(2) + frame[6:-3])


def test_place_and_make_are_as_pyrtcm_reads_them():
    data = pair("stromlo.base.rtcm3.gz")[:100_000]
    place, names = (RTCMReader.parse(next(f for f in frames(data) if number(f) == n)) for n in (1006, 1033))
    station = stations(data)[-1][1]
    assert station.antenna_m == pytest.approx((place.DF025, place.DF026, place.DF027), abs=1e-5)
    assert "".join(getattr(names, f"DF228_{n:02d}") for n in range(1, 5)) == "SEPT"
    assert (station.number, station.make) == (place.DF003, "septentrio")


def test_another_station_has_no_place_until_it_gives_its_own():
    sent = frames(real("legacy-2009.rtcm3").read_bytes())
    place, epochs = next(f for f in sent if number(f) == 1005), [f for f in sent if number(f) in (1004, 1012)]
    other = [renumbered(frame, 7) for frame in epochs]
    parts = [place, *epochs[:4], *other[4:8], place, *other[8:12], renumbered(place, 7), *other[12:16]]
    found = stations(b"".join([*parts, *epochs[16:20], place, *epochs[20:24]]))
    assert [(epoch, each.number, bool(each.antenna_m)) for epoch, each in found][:3] == [
        (0, 0, True),
        (2, 7, False),
        (6, 7, True),
    ]
    assert found[-1][1] == found[0][1]


def test_ubx_takes_its_place_from_the_rtcm_beside_it():
    (_, before), (_, after) = stations(pair("galway.base.ubx.gz")[:300_000])
    assert before == Station(make="ublox")
    assert after == Station(0, stations(pair("galway.base.rtcm3.gz"))[0][1].antenna_m, "ublox")


def with_header(marker, offset):
    lines = pair("geonet.base.obs.gz")[:8000].splitlines(keepends=True)
    for label, values in ((b"APPROX POSITION XYZ", marker), (b"ANTENNA: DELTA H/E/N", offset)):
        text = "".join(f"{value:14.4f}" for value in values).ljust(60).encode()
        lines = [text + label + b"\n" if label in line else line for line in lines]
    return stations(b"".join(lines))[0][1]


def test_a_rinex_antenna_stands_off_its_marker():
    marker = np.array([-3978242.4348, 3382841.1715, 3649902.7667])
    station = with_header(marker, (2.0, 0.3, -0.4))
    axes = geodesy.local_axes(*geodesy.to_geodetic(marker)[:2])
    assert axes @ (station.antenna_m - marker) == pytest.approx([0.3, -0.4, 2.0], abs=1e-5)
    assert with_header((0, 0, 0), (2, 0, 0)) == Station(make="trimble")


@pytest.mark.parametrize(
    ("make", "spellings"),
    [
        ("ublox", ["u-blox", "UBLOX ZED-F9P", "ZED-F9P", "U_BLOX M8T"]),
        ("topcon", ["TPS NET-G5", "Topcon"]),
        ("novatel", ["NOV OEM6", "NovAtel"]),
        ("", ["", "UNKNOWN", "RTKLIB", "NOVEL"]),
    ],
)
def test_a_make_has_one_spelling(make, spellings):
    assert {make_of(each) for each in spellings} == {make}
