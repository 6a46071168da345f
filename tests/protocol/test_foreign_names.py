"""Formats that are not read are at least named."""

import binascii
import struct

import pytest

from tests import rig


def sbp(kind, payload):
    body = struct.pack("<HHB", kind, 0x42, len(payload)) + payload
    return b"U" + body + struct.pack("<H", binascii.crc_hqx(body, 0))


@pytest.mark.parametrize("command", [["replay"], ["simulate", "--route"]])
@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"".join(sbp(0x0102, bytes(range(count, count + 11))) for count in range(9))[5:], "Swift Navigation's SBP"),
        (b'{"locations": [{"latitudeE7": 473700000, "longitudeE7": 85400000}]}', "Google Takeout"),
        (b'{\n "semanticSegments": [{"timelinePath": []}]}', "Google Takeout"),
        (b'{"fileType": "Plan", "groundStation": "QGroundControl", "mission": {"items": []}}', "QGroundControl plan"),
        (b"QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t47.37\t8.54\t450\t1\n", "QGroundControl plan"),
    ],
)
def test_the_refusal_names_the_format(command, content, name, tmp_path):
    (tmp_path / "file").write_bytes(content)
    output = ["-o", tmp_path / "out.ubx"] * (command[0] == "simulate")
    assert name in rig.refusal(*command, tmp_path / "file", *output)
