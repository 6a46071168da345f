import pytest

from protocol.nmea.sentences import sentence
from receiver.device.makes.make import Dialect
from receiver.device.makes.mediatek import MediaTek


@pytest.mark.parametrize(
    ("commands", "reply"),
    [
        (["PMTK400"], "PMTK500,1000,0,0,0.0,0.0"),
        (["PMTK220,200", "PMTK400"], "PMTK500,200,0,0,0.0,0.0"),
        (["PMTK414"], "PMTK514,1,1,1,1,1,1,0,1,0,0,0,0,0,0,0,0,0,1,0"),
        (["PMTK314,0,,0,2,0,5", "PMTK414"], "PMTK514,0,1,0,2,0,5,0,0,0,0,0,0,0,0,0,0,0,0,0"),
        (["PMTK300,,200,0,0,0"], "PMTK001,300,0"),
        (["PMTK314,,,"], "PMTK001,314,0"),
    ],
)
def test_queries_tell_the_settings_and_an_empty_field_keeps_its_place(commands, reply):
    device = MediaTek(Dialect(), lambda kind: None)
    replies = [device.obey(command) for command in device.listener()(b"".join(map(sentence, commands)))]
    assert replies[-1] == sentence(reply)
