from itertools import islice

import serial
from pygnssutils import GNSSNTRIPClient


def test_my_ntrip_client(virtual_gps):
    gps = virtual_gps(caster=True, speed=20)
    host, port = gps.caster_address
    with serial.Serial(gps.path, timeout=10) as rover, GNSSNTRIPClient() as client:
        client.run(server=host, port=port, mountpoint="BASE", output=rover)
        qualities = (line.split(b",")[6] for line in rover if line[3:6] == b"GGA")
        assert b"4" in islice(qualities, 300)  # RTK fixed
        gps.corrections(False)
        assert b"1" in islice(qualities, 300)  # standalone again
