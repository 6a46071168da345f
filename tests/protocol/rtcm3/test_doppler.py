"""MSM's Doppler gets the sign that its ranges show."""

from dataclasses import replace

import numpy as np
import pytest

from protocol import decode
from protocol.decoder import Decoder
from protocol.records.measurements import Measurements
from protocol.records.systems import LIGHT_MILLISECOND_M
from protocol.rtcm3 import messages, msm
from protocol.rtcm3.doppler import DopplerSign
from protocol.stream.tally import Tally
from tests import rig


def negated(bits, start, count, width):
    """Signed fields in a string of bits. The most negative value, which means "none", stays as it is."""
    fields = (int(bits[start + width * index :][:width], 2) for index in range(count))
    return bits[:start] + "".join(f"{-field % 2**width:0{width}b}" for field in fields) + bits[start + count * width :]


def with_doppler_turned(frame):
    """By RTCM 10403's layout of MSM5 and MSM7, in which the rough and the fine rates each end their part."""
    payload = frame[3:-3]
    bits = f"{int.from_bytes(payload):0{8 * len(payload)}b}"
    satellites, signals = bits[73:137].count("1"), bits[137:169].count("1")
    start = 169 + satellites * signals
    cells, before_rate = bits[169:start].count("1"), {5: 48, 7: 65}[messages.message_number(payload) % 10]
    bits = negated(bits, start + 22 * satellites, satellites, 14)
    bits = negated(bits, start + 36 * satellites + before_rate * cells, cells, 15)
    return messages.frame(int(bits, 2).to_bytes(len(payload)))


def capture(name, turned=""):
    frames = [frame for frame in rig.frames(rig.real(name).read_bytes()) if frame[0] == 0xD3]
    letters = [msm.SYSTEM_LETTERS.get(messages.message_number(frame[3:]), "-") for frame in frames]
    return b"".join(
        with_doppler_turned(frame) if letter in turned else frame for frame, letter in zip(frames, letters, strict=True)
    )


def warns(tally):
    return any("Doppler" in warning for warning in tally.warnings)


@pytest.mark.parametrize(
    ("name", "turned"), [("msm7-2022.rtcm3", "GRECJSI"), ("msm7-2022.rtcm3", "R"), ("mixed-2025.log", "GREC")]
)
def test_turned_doppler_is_set_right_from_the_second_epoch_with_a_warning(name, turned):
    sound, _, wanted, _ = rig.decoded(capture(name))
    decoder, _, found, _ = rig.decoded(capture(name, turned))
    assert (warns(sound.tally), warns(decoder.tally)) == (False, True)
    is_later = wanted.epoch > 0
    assert np.isfinite(wanted.rate_m_s).any()
    np.testing.assert_array_equal(found.rate_m_s[is_later], wanted.rate_m_s[is_later])


def test_the_cut_of_the_stream_changes_no_rate():
    data = capture("msm7-2022.rtcm3", "GRECJSI")
    batches = Decoder(rig.TODAY).batches(data[start : start + 700] for start in range(0, len(data), 700))
    rates_m_s = [Measurements.join(batch.parts).rate_m_s for batch in batches]
    np.testing.assert_array_equal(np.concatenate(rates_m_s), rig.decoded(data)[2].rate_m_s)


def test_a_receiver_with_turned_doppler_gets_its_speed_and_its_place(tmp_path):
    wanted, found = (rig.hot_fixes(capture("msm7-2022.rtcm3", turned), tmp_path, systems="G") for turned in ("", "G"))
    assert max(fix.speed_m_s for fix in found[1:]) < 0.1
    assert rig.distances(found[10:], rig.ecef(wanted[10:])).max() < 0.3


def test_decode_lists_the_rates_as_sent():
    def rates_m_s(turned):
        listed = decode(capture("mixed-2025.log", turned)[:5000])
        return np.array([row["rate_m_s"] for message in listed for row in message.get("measurements", [])], float)

    np.testing.assert_array_equal(rates_m_s("GREC"), -rates_m_s(""))


@pytest.mark.parametrize("sign", [1, -1])
def test_jumps_of_the_clock_and_a_wild_range_do_not_mislead(sign):
    _, time_ns, sound, _ = rig.decoded(capture("msm7-2022.rtcm3"))
    range_m = sound.range_m - LIGHT_MILLISECOND_M * (sound.epoch % 3)
    range_m += np.where((sound.satellite == sound.satellite[0]) & (sound.epoch % 10 == 5), 40_000, 0)
    tally = Tally()
    found = DopplerSign(tally).upright(replace(sound, range_m=range_m, rate_m_s=sign * sound.rate_m_s), time_ns)
    np.testing.assert_array_equal(found.rate_m_s[sound.epoch > 0], sound.rate_m_s[sound.epoch > 0])
    assert warns(tally) == (sign < 0)
