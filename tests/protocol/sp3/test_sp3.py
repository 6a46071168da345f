import pytest

from protocol import InputError, decode
from protocol.decoder import Decoder
from tests import rig
from tests.sp3_files import NO_CLOCK, NO_POSITION, edited, of_one, time_of


def read(text):
    decoder, _, _, samples = rig.decoded(text.encode())
    return samples, decoder.tally.warnings


def test_a_line_gives_metres_and_seconds():
    line = "PG07  15000.000001 -20000.500000   7000.250000   -145.377552"
    samples, warnings = read(edited(of_one(), 3, 1, line))
    assert (samples[3].satellite, samples[3].reference_s, warnings) == ("G07", time_of(3), [])
    assert samples[3].position_m == (15_000_000.001, -20_000_500, 7_000_250)
    assert samples[3].clock_s == -145.377552e-6


@pytest.mark.parametrize(
    ("version", "time_system", "ahead_s"),
    [("a", "ccc", 0), ("b", "ccc", 0), ("d", "GAL", 0), ("d", "QZS", 0), ("d", "BDT", -14), ("c", "TAI", 19)]
    + [("c", name, -18) for name in ("UTC", "GLO")],
)
def test_versions_and_time_systems_read_the_same(version, time_system, ahead_s):
    assert read(of_one(version=version, time_system=time_system, ahead_s=ahead_s)) == read(of_one())


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("latin-1", "  \n\n")])
def test_encodings_line_ends_and_pieces_read_the_same(encoding, line_end):
    data = of_one().replace("Simulated", "Zürich").replace("\n", line_end).encode(encoding)
    batches = Decoder(rig.TODAY).batches(data[start : start + 7] for start in range(0, len(data), 7))
    assert [record for batch in batches for _, record in batch.navigation] == read(of_one())[0]


def test_missing_values_are_none():
    samples, warnings = read(edited(edited(of_one(), 1, 5, NO_POSITION), 2, 47, NO_CLOCK))
    assert (samples[1].position_m, samples[2].clock_s, warnings) == (None, None, [])


def test_velocities_correlations_and_other_satellites_are_passed_over():
    others = ["EP  55 55 55 222", f"VG01{NO_POSITION}{NO_CLOCK}", "EV  22 22 22 111", f"PL02{NO_POSITION}{NO_CLOCK}"]
    assert read(of_one().replace("EOF", "\n".join([*others, "EOF"]))) == read(of_one())


@pytest.mark.parametrize("damage", ["x", "           nan", "     12.000000" * 3])
def test_an_unreadable_line_is_reported_with_its_number(damage):
    samples, warnings = read(edited(of_one(), 2, 5, damage))
    assert (len(samples), warnings) == (24, ["Line 11 is unreadable; it is left out."])


def test_positions_after_an_unreadable_epoch_do_not_pass_for_the_one_before():
    lines = of_one().split("\n")
    lines[7] = "*  20x6"
    samples, warnings = read("\n".join(lines))
    assert [sample.reference_s for sample in samples[:2]] == [time_of(0), time_of(2)]
    assert warnings == ["Line 8 is unreadable; it is left out."]


@pytest.mark.parametrize(("lost", "count"), [(4, 25), (8, 24)])
def test_a_file_cut_short_is_named_as_such(lost, count):
    samples, warnings = read(of_one()[:-lost])
    assert (len(samples), warnings) == (count, ["The file is cut short in line 55: SP3 ends with EOF."])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lambda: of_one()[:30], "cut short in its SP3 header"),
        (lambda: of_one()[:150], "cut short in its SP3 header"),
        (lambda: of_one(time_system="XYZ"), "time system 'XYZ'"),
        (lambda: of_one().replace("##", "/*"), "no readable `##` line"),
    ],
)
def test_a_header_of_no_use_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text())


def test_decode_lists_each_position_where_it_stands():
    data = of_one().encode()
    assert [data[line["offset"] :][:4] for line in decode(data)] == [b"PG01"] * 25
