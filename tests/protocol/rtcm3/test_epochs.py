"""Which messages make an epoch, and the values that stations send beyond the standard."""

import pytest

from protocol import decode
from protocol.decoder import Decoder
from protocol.records.systems import SATELLITE_NAMES
from protocol.rtcm3 import legacy, messages, msm
from protocol.ubx import messages as ubx
from tests import rig

NUMBERS = {"G": 1074, "R": 1084, "E": 1094, "J": 1114, "C": 1124}
START_MS = 200_000_000


def packed(*parts):
    bits = "".join(f"{value:0{width}b}" for value, width in parts)
    return messages.frame(int(bits + "0" * (-len(bits) % 8), 2).to_bytes((len(bits) + 7) // 8))


def message(letter, tag_ms, more_follow=True, signal=2):
    """An MSM4 with one signal of satellite 1."""
    header = {"message_number": NUMBERS[letter], "time_ms": tag_ms, "more_follow": more_follow}
    header |= {"satellite_mask_high": 1 << 31, "signal_mask": 1 << 32 - signal}
    return packed((msm.HEADER.build(header), msm.HEADER.bits), (1, 1), (70, 8), (0, 58))


def stream(text):
    """`G1` is GPS at second 1, `G1.` also says that nothing follows, and `U1` is an epoch of UBX."""
    data = b""
    for word in text.split():
        time_ms = START_MS + 1000 * int(word[1:].rstrip("."))
        if word[0] == "U":
            header = {"time_of_week_s": time_ms / 1000, "week": 2300, "leap_s": 18, "count": 0}
            data += ubx.frame(ubx.RAWX, ubx.RAWX_HEADER.build(header | {"receiver_status": 0, "version": 1}))
            continue
        if word[0] == "R":
            day, of_day_ms = divmod(time_ms + 10_800_000 - 18_000, 86_400_000)
            time_ms = day << 27 | of_day_ms
        data += message(word[0], time_ms, not word.endswith("."))
    return data


def systems_by_epoch(data):
    decoder, times, found, _ = rig.decoded(data)
    letters = [sorted(SATELLITE_NAMES[one][0] for one in found.satellite[found.epoch == n]) for n in range(len(times))]
    return " ".join(map("".join, letters)), decoder.tally.warnings


def test_a_real_receiver_whose_galileo_runs_behind_keeps_both_systems():
    decoder, times, found, _ = rig.decoded(rig.fault("systems-out-of-step.rtcm3").read_bytes())
    pairs = {(epoch, SATELLITE_NAMES[one][0]) for epoch, one in zip(found.epoch, found.satellite, strict=True)}
    assert (len(times), pairs, decoder.losses()) == (2, {(0, "G"), (0, "E"), (1, "G"), (1, "E")}, {})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("G0 G1 E0 G2 E1 G3 E2 E3", "EG EG EG EG"),
        ("G0 G1 E0. G2 E1. G3 E2. E3.", "EG EG EG EG"),
        ("G0 G1 E0 E1 G2 G3 E2 E3", "EG EG EG EG"),
        ("G0 E0 G1 E1 G2 E2 G3 G4 E3 G5 E4 E5", "EG EG EG G EG EG"),
        ("G0. G1. E0. G2. E1. G3. E2. E3.", "G G EG EG"),
    ],
)
def test_a_system_that_runs_an_epoch_behind_joins_its_own_epoch(text, expected):
    assert systems_by_epoch(stream(text)) == (expected, [])


def test_a_stream_in_step_is_not_kept_waiting():
    assert len(Decoder(rig.TODAY).feed(stream("G0 E0 G1 E1 G2 E2 G3")).time_ns) == 3
    assert len(Decoder(rig.TODAY).feed(stream("G0 E0.")).time_ns) == 1


def test_lost_messages_of_the_first_system_are_not_held_against_it():
    text = " ".join(f"E{second} G{second}" if second % 3 != 2 else f"G{second}" for second in range(12))
    assert systems_by_epoch(stream(text)) == (" ".join(["EG EG G"] * 4), [])


@pytest.mark.parametrize("cycle", ["U{0} G{0} R{0}.", "U{0} R{0} G{0}", "U{0} G{0} R{0} E{0}"])
@pytest.mark.parametrize("lost", ["R3 R4 R5", "R3 R5 R7", "R3 G4 R5 G6 R7 G8"])
def test_lost_glonass_messages_beside_ubx_raise_no_alarm(cycle, lost):
    words = [word for second in range(12) for word in cycle.format(second).split()]
    _, warnings = systems_by_epoch(stream(" ".join(word for word in words if word.rstrip(".") not in lost.split())))
    assert warnings == ["It has measurements in both UBX and RTCM; the fixes are from UBX's."]


@pytest.mark.parametrize("gps_ms", [0, 13_000])
def test_a_beidou_tag_may_underflow_at_the_start_of_the_week(gps_ms):
    assert systems_by_epoch(message("G", gps_ms) + message("C", 2**30 + gps_ms - 14_000)) == ("CG", [])


def test_signal_3_of_qzss_is_l1_c_b():
    assert [row["signal"] for row in next(decode(message("J", 0, signal=3)))["measurements"]] == ["1E"]


@pytest.mark.parametrize(("l1_range", "signals"), [(0x80000, ["2X"]), (0x80001, ["1C", "2X"])])
def test_an_l1_range_of_80000h_serves_only_l2(l1_range, signals):
    header, record = legacy.HEADERS["G"], legacy.RECORDS[1004]
    frame = packed(
        (header.build({"message_number": 1004, "count": 1}), header.bits),
        (
            record.build({"number": 5, "l1_range_m": 0.02 * l1_range, "whole_range_m": 2.1e7, "l2_cn0_dbhz": 40}),
            record.bits,
        ),
    )
    assert [row["signal"] for row in next(decode(frame))["measurements"]] == signals
