"""A group delay is applied where it is known, and doubted where it is not."""

from dataclasses import asdict, replace

import hatanaka
import numpy as np
import pytest

from protocol import decode
from protocol.navigation import lnav
from protocol.records.navigation import GroupDelay, KeplerEphemeris
from protocol.records.systems import SPEED_OF_LIGHT_M_S
from protocol.rtcm3 import messages as rtcm
from protocol.ubx import subframes
from receiver import replay
from tests import rig
from tests.receiver.ephemerides.states import navigation_records, navigation_text, states_of
from tools import judges
from tools.make_captures import GPS

STEP_S = 2**-31


def through_ubx(tgd):
    frames = []
    for number, body in enumerate(lnav.build_ephemeris(replace(GPS, tgd=tgd), GPS.week), 1):
        header = lnav.HEADER.build({"preamble": lnav.PREAMBLE, "next_subframe_s": GPS.toe, "subframe": number})
        frames.append(subframes.sfrbx_frame(GPS.satellite, lnav.add_parity(header, 2) + lnav.add_parity(body, 8)))
    return b"".join(frames)


def through_rtcm(tgd):
    layout = rtcm.EPHEMERIDES[1019]
    fields = asdict(GPS) | {"message_number": 1019, "number": 5, "week": GPS.week % 1024, "tgd": tgd}
    return rtcm.frame(layout.build(fields).to_bytes(layout.bits // 8))


def through_rinex(tgd):
    lines = navigation_text(judges.KMS3).splitlines(keepends=True)
    body = next(place for place, line in enumerate(lines) if "END OF HEADER" in line) + 1
    first = next(place for place, line in enumerate(lines) if line.startswith("> EPH G"))
    record = lines[first : first + 9]
    record[7] = f"{record[7][:42]}{tgd:19.12E}{record[7][61:]}"
    return "".join(lines[:body] + record).encode()


@pytest.mark.parametrize("through", [through_ubx, through_rtcm, through_rinex])
def test_a_gps_delay_of_minus_128_is_not_available_and_minus_127_is(through):
    def states_for(count):
        (record,) = (one for one in rig.decoded(through(count * STEP_S))[3] if isinstance(one, KeplerEphemeris))
        return states_of([record], [record.reference_s], ("1C", "2W"))

    unknown, known = states_for(-128), states_for(-127)
    assert not unknown.group_delay_m.any()
    real_m = [one.tgd * SPEED_OF_LIGHT_M_S for one in navigation_records(judges.ESBC) if getattr(one, "l2_codes", 0)]
    assert np.sqrt(unknown.group_delay_variance_m2[0].item()) == pytest.approx(rig.rms(real_m), rel=0.2)
    assert known.group_delay_m.ravel() == pytest.approx([-17.73, -29.20], abs=0.01)
    assert not known.group_delay_variance_m2.any()
    assert next(decode(through(-128 * STEP_S), ephemerides=True))["tgd"] == pytest.approx(-128 * STEP_S)


def beidou(satellite):
    return next(one for one in navigation_records(judges.KMS3) if getattr(one, "satellite", "") == satellite)


def test_the_delay_of_b2i_serves_the_older_satellites_only():
    older, newer = (states_of([one], [one.reference_s], ("2I", "7I")) for one in (beidou("C08"), beidou("C20")))
    assert older.group_delay_m[1].item() == pytest.approx(beidou("C08").tgd2 * SPEED_OF_LIGHT_M_S)
    assert not older.group_delay_variance_m2.any()
    assert newer.group_delay_m.ravel() == pytest.approx([beidou("C20").tgd * SPEED_OF_LIGHT_M_S, 0])
    assert (newer.group_delay_variance_m2.ravel() > 0).tolist() == [False, True]


def test_a_delay_from_another_message_counts_for_its_band_from_its_arrival_and_the_nearest_wins():
    ephemeris = beidou("C20")
    now_s = ephemeris.reference_s
    delays = [
        GroupDelay("C20", band=5, delay_s=-3e-9, reference_s=now_s),
        GroupDelay("C20", band=5, delay_s=9e-9, reference_s=now_s - 86_400),
        GroupDelay("C20", band=7, delay_s=5e-9, reference_s=now_s - 30 * 86_400),
        GroupDelay("C21", band=7, delay_s=5e-9, reference_s=now_s),
    ]
    states = states_of([ephemeris, *delays], [now_s, now_s + 1], ("5P", "7D"), arrivals=[0, 1, 1, 0, 0])
    assert states.group_delay_m.ravel() == pytest.approx([0, -0.899, 0, 0], abs=1e-3)
    assert (states.group_delay_variance_m2.ravel() > 0).tolist() == [True, False, True, True]


def cnav_record(message, line_7):
    """A record for C20 in RINEX 4's layout, with no orbit."""
    rows = [[0] * 4] * 6 + [line_7] + [[0] * 4] * (message != "CNV3") + [[0]]
    lines = ["    " + "".join(" " * 19 if value is None else f"{value:19.12E}" for value in row) for row in rows]
    return "\n".join([f"> EPH C20 {message}", "C20 2022 06 08 10 00 00" + f"{0:19.12E}" * 3, *lines, ""])


@pytest.mark.parametrize(
    ("message", "line_7", "codes", "delays_ns"),
    [
        ("CNV1", [-3e-10, None, 23e-9, -3e-9], ("1P", "5P"), [23, -3]),
        ("CNV2", [None, -27e-10, 23e-9, -3e-9], ("1P", "5P"), [23, -3]),
        ("CNV3", [1, 0, 0, -2e-9], ("6I", "7D"), [0, -2]),
    ],
)
def test_rinex_4_gives_the_delays_of_the_newer_signals_and_decode_lists_no_more(message, line_7, codes, delays_ns):
    plain = navigation_text(judges.KMS3).encode()
    extended = plain + cnav_record(message, line_7).encode()
    records = [record for record in rig.decoded(extended)[3] if getattr(record, "satellite", "") == "C20"]
    states = states_of(records, [records[0].reference_s], codes)
    assert states.group_delay_m.ravel() / SPEED_OF_LIGHT_M_S * 1e9 == pytest.approx(delays_ns)
    assert not states.group_delay_variance_m2.any()
    for ephemerides in (False, True):
        assert list(decode(extended, ephemerides=ephemerides)) == list(decode(plain, ephemerides=ephemerides))


def beidou_fixes(codes, folder):
    """KMS3 by BeiDou alone, as a receiver would see it that had only these signals."""
    text = hatanaka.decompress(rig.real(judges.KMS3)).decode()
    types = "C1P C2I C5P C6I C7D C7I L1P L2I L5P L6I L7D L7I"
    assert types in text
    # No fix uses a signal of the attribute N.
    kept = " ".join(kind if kind[1:] in codes else f"{kind[:2]}N" for kind in types.split())
    (folder / "obs").write_text(text.replace(types, kept))
    return list(replay(folder / "obs", nav=rig.real(judges.NAVIGATION[judges.KMS3]), systems="C"))


@pytest.mark.parametrize("second", ["5P", "7D"])
def test_b2a_and_b2b_without_their_delays_give_the_height_of_the_pair_whose_delays_are_known(second, tmp_path):
    known, paired = beidou_fixes(["2I", "6I"], tmp_path), beidou_fixes(["2I", second], tmp_path)
    assert rig.rms(rig.offsets(paired, rig.ecef(known))[2]) < 1
