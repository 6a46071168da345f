"""Whatever else a host sends, and however it is cut, the run goes on and each command is answered."""

import random
from itertools import pairwise

import pytest
from pyrtcm import calc_crc24q

from protocol.nmea.sentences import sentence
from protocol.ubx.messages import frame
from protocol.ubx.names import IDENTITIES
from tests import rig

AWKWARD = [b"$", b"$PMTK", b"$GPGGA,", b"*", b"\r\n", b"\xb5\x62", b"\xb5\x62\6\1\xff\0", b"\xd3\0", b"\xff"]
# Each with a piece of its reply.
UBLOX = {
    frame(IDENTITIES["MON-VER"], b""): b"PROTVER",
    frame(IDENTITIES["CFG-RATE"], b""): frame(IDENTITIES["ACK-ACK"], IDENTITIES["CFG-RATE"]),
    sentence("PUBX,00"): b"$PUBX,00,",
    sentence("EIGNQ,ZDA"): b"ZDA,",
}
MEDIATEK = {sentence("PMTK000"): b"$PMTK001,0,3", sentence("PMTK605"): b"$PMTK705"}
STATION = bytes.fromhex("3ed7d30202980edeef34b4bd62ac0941986f33")


def rtcm(payload):
    head = b"\xd3" + len(payload).to_bytes(2) + payload
    return head + calc_crc24q(head).to_bytes(3)


def other_frame(draw):
    payload = b"".join(draw.choice([*AWKWARD, draw.randbytes(9)]) for _ in range(draw.randrange(1, 20)))
    number = draw.choice([1005, 1019, 1033, 1077, 1230, 4072])
    unasked = draw.choice([name for name in IDENTITIES if name[:3] != "CFG" and name != "RXM-PMREQ"])
    return draw.choice(
        [
            rtcm((number << 4).to_bytes(2) + payload),
            rtcm(STATION),
            rtcm(b""),
            frame(IDENTITIES[unasked], payload),
            sentence("GPTXT,01,01,02,hello"),
            sentence("AIVDM,1,1,,A,13u?etPv2;0n:dDPwUM1U1Cb069D,0", b"!"),
        ]
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("device", "obeyed"), [("mediatek", MEDIATEK), ("ublox-m8", UBLOX), ("ublox-f9", UBLOX), ("plain", {})]
)
def test_frames_of_every_protocol_mixed_and_cut(play, device, obeyed, seed):
    draw, replies = random.Random(seed), UBLOX | MEDIATEK
    pieces = [*replies] * 8 + [other_frame(draw) for _ in range(80)]
    draw.shuffle(pieces)
    data = b"".join(pieces)
    cuts = [0, *sorted(draw.sample(range(len(data)), 300)), len(data)]
    script = [(0.5 + index / 100, data[start:end]) for index, (start, end) in enumerate(pairwise(cuts))]
    heard = play(rig.simulated(duration_s=6), script, device=device, sentences=("RMC",)).data
    assert heard.count(b"RMC,") == 6
    assert {command: heard.count(reply) for command, reply in replies.items()} == {
        command: 8 * (command in obeyed) for command in replies
    }
