import datetime
import itertools

import pytest
from pyrtcm import RTCMReader, parse_msm

from protocol import decode
from protocol.layout import SEMICIRCLE
from protocol.records.systems import LIGHT_MILLISECOND_M
from protocol.rtcm3 import legacy, messages, msm
from protocol.time.scales import WEEK_S, calendar_time
from tests import rig

CAPTURES = ["legacy-2009.rtcm3", "msm7-2022.rtcm3", "week-change-2018.rtcm3", "mixed-2025.log"]
ANGLES = {"m0", "i0", "omega", "omega0", "omega_dot", "idot", "delta_n"}


def number_of(frame):
    return messages.message_number(frame[3:])


def with_theirs(name, wanted, most):
    """The first few messages of each wanted number, as decoded by Sagnac and by pyrtcm."""
    taken = []
    for frame in rig.frames(rig.real(name).read_bytes()):
        if frame[0] == 0xD3 and number_of(frame) in wanted and taken.count(number_of(frame)) < most:
            taken.append(number_of(frame))
            yield next(decode(frame)), RTCMReader.parse(frame)
    assert taken


def edited(frame, layout, **changes):
    payload = frame[3:-3]
    after = 8 * len(payload) - layout.bits
    head = layout.build(layout.parse_start(payload) | changes)
    return messages.frame((head << after | int.from_bytes(payload) & (1 << after) - 1).to_bytes(len(payload)))


@pytest.mark.parametrize("name", CAPTURES)
def test_ephemeris_and_station_fields_equal_pyrtcms(name):
    for ours, theirs in with_theirs(name, messages.EPHEMERIDES | messages.STATIONS, 12):
        values = [value for key, value in vars(theirs).items() if key.startswith("DF") and not key.startswith("DF001")]
        fields = {key: value for key, value in list(ours.items())[4:] if key != "satellite"}
        if ours["type"] == "1020":
            fields["tk_hours"] = (
                fields["tk_hours"] << 7 | fields.pop("tk_minutes") << 1 | fields.pop("tk_seconds") // 30
            )
        assert len(values) == len(fields)
        for (key, value), their_value in zip(fields.items(), values, strict=True):
            # pyrtcm leaves angles in semicircles, GLONASS in its broadcast units, and BeiDou's delays in nanoseconds.
            units = {
                "tb_s": 900,
                "gamma_n": 2**-40,
                "tau_n": 2**-30,
                "delta_tau_n": 2**-30,
                "tau_c": 2**-31,
                "tau_gps": 2**-30,
            }
            unit = SEMICIRCLE if key in ANGLES else 1
            if ours["type"] == "1020":
                unit = 1000 if key.endswith(("_m", "_m_s", "_m_s2")) else units.get(key, 1)
            elif ours["type"] == "1042" and key.startswith("tgd"):
                unit = 1e-9
            assert value == pytest.approx(their_value * unit, rel=1e-12, abs=0), (ours["type"], key)


@pytest.mark.parametrize("name", [*CAPTURES[1:], "mistimed-beidou-2012.rtcm3"])
def test_msm_measurements_equal_pyrtcms(name):
    for ours, theirs in with_theirs(name, set(msm.SYSTEM_LETTERS) - {1137}, 3):
        _, satellites, cells = parse_msm(theirs)
        rough = {satellite["PRN"]: satellite for satellite in satellites}
        assert len(cells) == len(ours["measurements"])
        for cell, row in zip(cells, ours["measurements"], strict=True):
            # pyrtcm has no name for QZSS's L1-SAIF, and prints a stroke.
            own = rough[cell["CELLPRN"]]
            assert (int(cell["CELLPRN"]) % 192, cell["CELLSIG"].replace("/", "1Z")) == (
                int(row["satellite"][1:]),
                row["signal"],
            )
            rough_ms = own["DF397"] + own["DF398"]
            assert row["range_m"] == pytest.approx(
                (rough_ms + cell.get("DF400", cell.get("DF405"))) * LIGHT_MILLISECOND_M, abs=1e-6
            )
            assert row["cn0_dbhz"] == cell.get("DF403", cell.get("DF408"))
            if row["phase_m"] is not None:
                assert row["phase_m"] == pytest.approx(
                    (rough_ms + cell.get("DF401", cell.get("DF406"))) * LIGHT_MILLISECOND_M, abs=1e-6
                )
            if row["rate_m_s"] is not None:
                assert row["rate_m_s"] == pytest.approx(own["DF399"] + cell["DF404"], abs=1e-9)


def test_legacy_measurements_equal_pyrtcms():
    keys = {
        "1004": ("DF011", "DF014", 1, "DF012", "DF015", "DF017", "DF018"),
        "1012": ("DF041", "DF044", 2, "DF042", "DF045", "DF047", "DF048"),
    }
    for ours, theirs in with_theirs("legacy-2009.rtcm3", legacy.RECORDS, 3):
        rest, whole, step, phase, strength, second_range, second_phase = keys[ours["type"]]
        first = [row for row in ours["measurements"] if row["signal"][0] == "1"]
        second = {row["satellite"]: row for row in ours["measurements"] if row["signal"][0] == "2"}
        assert len(first) == ours["count"]
        for number, row in enumerate(first, 1):
            own = {key[:5]: value for key, value in vars(theirs).items() if key.endswith(f"_{number:02d}")}
            range_m = own[rest] + own[whole] * step * LIGHT_MILLISECOND_M
            assert (row["range_m"], row["phase_m"], row["cn0_dbhz"]) == pytest.approx(
                (range_m, range_m + own[phase], own[strength]), abs=1e-6
            )
            if other := second.get(row["satellite"]):
                assert (other["range_m"], other["phase_m"]) == pytest.approx(
                    (range_m + own[second_range], range_m + own[second_phase]), abs=1e-6
                )


def test_a_second_band_that_is_filled_with_zeros_is_no_measurement():
    """This station's SBAS satellites have zeros in all of L2's fields."""
    for ours, theirs in with_theirs("legacy-2009.rtcm3", [1004], 3):
        numbers = range(1, ours["count"] + 1)
        tracked = {f"G{vars(theirs)[f'DF009_{n:02d}']:02d}" for n in numbers if vars(theirs)[f"DF020_{n:02d}"]}
        assert {row["satellite"] for row in ours["measurements"] if row["signal"][0] == "2"} == tracked
        assert {row["signal"] for row in ours["measurements"] if row["satellite"][0] == "S"} == {"1C"}


def test_1002_and_1010_give_the_first_band_of_1004_and_1012():
    for frame in [
        frame for frame in rig.frames(rig.real("legacy-2009.rtcm3").read_bytes()) if number_of(frame) in (1004, 1012)
    ][:2]:
        number, payload = number_of(frame), frame[3:-3]
        header, long, short = (
            legacy.HEADERS[legacy.SYSTEM_LETTERS[number]],
            legacy.RECORDS[number],
            legacy.RECORDS[number - 2],
        )
        bits, count = f"{int.from_bytes(payload):0{8 * len(payload)}b}", header.parse_start(payload)["count"]
        bits = f"{number - 2:012b}{bits[12 : header.bits]}" + "".join(
            bits[header.bits + index * long.bits :][: short.bits] for index in range(count)
        )
        shortened = messages.frame(int(bits + "0" * (-len(bits) % 8), 2).to_bytes((len(bits) + 7) // 8))
        assert RTCMReader.parse(shortened).identity == str(number - 2)
        assert next(decode(shortened))["measurements"] == [
            row for row in next(decode(frame))["measurements"] if row["signal"][0] == "1"
        ]


def first_day(data, **options):
    decoder, times, _, _ = rig.decoded(data, **options)
    return calendar_time(times[-1] / 1e9).date().isoformat(), decoder.calendar.assumption


def only(name, wanted):
    return b"".join(frame for frame in rig.frames(rig.real(name).read_bytes()) if number_of(frame) in wanted)


def test_the_era_comes_from_the_stream_else_from_the_date_else_from_today():
    wrong_era = datetime.date(2003, 1, 1)
    for telling in (1042, 1046):
        assert first_day(only("msm7-2022.rtcm3", {1077, 1019, telling}), day=wrong_era) == ("2022-12-13", None)
    gps_alone = only("msm7-2022.rtcm3", {1077, 1019})
    day, note = first_day(gps_alone, day=wrong_era)
    assert (day, "2003-04-29, the nearest to --date" in note) == ("2003-04-29", True)
    day, note = first_day(gps_alone)
    assert (day, "2022-12-13, the latest that is not in the future" in note) == ("2022-12-13", True)


def test_the_date_agrees_with_the_stations_own_calendar():
    first = next(
        frame for frame in rig.frames(rig.real("week-change-2018.rtcm3").read_bytes()) if number_of(frame) == 1013
    )
    day = datetime.date(1858, 11, 17) + datetime.timedelta(RTCMReader.parse(first).DF051)
    fixes = rig.real_fixes("week-change-2018.rtcm3")
    assert (fixes[0].time.date(), fixes[-1].time.date()) == (day, day + datetime.timedelta(1))
    assert {round((after.time - before.time).total_seconds(), 3) for before, after in itertools.pairwise(fixes)} == {1}


def test_glonass_alone_dates_a_stream():
    fixes = rig.fixes_of(only("legacy-2009.rtcm3", {1012, 1020}))
    assert len(fixes) > 20
    assert fixes[-1].time.replace(microsecond=0) in [
        datetime.datetime(2009, 12, 18, 23, 9, second, tzinfo=datetime.UTC) for second in (49, 50)
    ]


@pytest.mark.parametrize("weeks", [1, 300])
def test_a_stale_ephemeris_neither_dates_the_stream_nor_is_used(weeks):
    frames = rig.frames(only("msm7-2022.rtcm3", {1077, 1019}))
    victim = rig.fixes_of(b"".join(frames))[-1].satellites[0]
    layout = messages.EPHEMERIDES[1019]
    own = [
        frame
        for frame in frames
        if number_of(frame) == 1019 and layout.parse_start(frame[3:])["number"] == int(victim[1:])
    ]
    stale = edited(own[0], layout, week=(layout.parse_start(own[0][3:])["week"] - weeks) % 1024)
    fixes = rig.fixes_of(stale + b"".join(stale if frame in own else frame for frame in frames))
    assert {fix.time.date().isoformat() for fix in fixes} == {"2022-12-13"}
    assert not any(victim in fix.satellites + fix.excluded for fix in fixes)


def test_an_fnav_record_without_accuracy_does_not_hide_the_inav_one():
    records = [
        record for record in rig.decoded(rig.real("msm7-2022.rtcm3").read_bytes())[3] if record.satellite[0] == "E"
    ]
    assert {record.accuracy_m is None for record in records if record.message == "FNAV"} == {True}
    assert len(rig.real_fixes("msm7-2022.rtcm3", systems="E")[-1].satellites) == 9


def retagged(name, first, offset_ms):
    def retag(frame):
        if number_of(frame) // 10 != first:
            return frame
        return edited(
            frame, msm.HEADER, time_ms=(msm.HEADER.parse_start(frame[3:])["time_ms"] + offset_ms) % (1000 * WEEK_S)
        )

    return b"".join(map(retag, rig.frames(rig.real(name).read_bytes())))


def test_beidou_tagged_in_gps_time_is_corrected_and_used():
    data = retagged("msm7-2022.rtcm3", 112, 14_000)
    assert "BeiDou" in rig.decoded(data)[0].tally.warnings[0]
    assert rig.fixes_of(data) == rig.fixes_of(rig.real("msm7-2022.rtcm3").read_bytes())


@pytest.mark.parametrize("offset_ms", [1000, -3000, 3_600_000])
def test_a_system_with_wrong_time_tags_does_not_take_the_others_down(offset_ms, tmp_path):
    data = retagged("msm7-2022.rtcm3", 109, offset_ms)
    fixes = rig.hot_fixes(data, tmp_path)
    assert "Galileo" in rig.decoded(data)[0].tally.warnings[0]
    assert len(fixes) >= 55
    assert rig.distances(fixes, rig.ecef(rig.real_fixes("msm7-2022.rtcm3")[-1:])).max() < 15


def test_a_stream_whose_epochs_never_say_that_they_are_complete_loses_none():
    assert len(rig.decoded(only("msm7-2022.rtcm3", {1087, 1097, 1019, 1046}))[1]) == 60


@pytest.mark.parametrize("number", [1004, 1077, 1019])
def test_a_message_shorter_than_its_contents_is_passed_over(number):
    frame = rig.frames(only("legacy-2009.rtcm3" if number == 1004 else "msm7-2022.rtcm3", {number}))[0]
    for size in (4, 30):
        short = messages.frame(frame[3 : 3 + size])
        assert rig.decoded(short)[0].tally.passed_over == {"malformed messages": 1}
        assert next(decode(short))["passed_over"] == "malformed messages"


def saturday_night(as_week_of_toe=False):
    """GPS before midnight, when every toe lies in the next week, starting with an ephemeris."""
    frames, layout = rig.frames(only("week-change-2018.rtcm3", {1074, 1019}))[:150], messages.EPHEMERIDES[1019]
    assert number_of(frames[0]) == 1019
    return b"".join(
        edited(frame, layout, week=986) if as_week_of_toe and number_of(frame) == 1019 else frame for frame in frames
    )


def test_a_week_number_near_the_turn_of_the_week_is_taken_as_that_of_sending_with_a_warning():
    assert {fix.time.date().isoformat() for fix in rig.fixes_of(saturday_night())} == {"2018-07-14"}
    assert "may be a week off" in first_day(saturday_night())[1]


def test_the_date_settles_a_week_number_that_is_that_of_toe():
    fixes = rig.fixes_of(saturday_night(as_week_of_toe=True), date=datetime.date(2018, 7, 14))
    assert {fix.time.date().isoformat() for fix in fixes} == {"2018-07-14"}


def test_glonass_that_does_not_tell_its_day_asks_for_the_date():
    data = only("msm7-2022.rtcm3", {1087, 1020})
    assert "Pass --date" in rig.refusal("replay", "-", stdin=data)
    assert len(rig.fixes_of(data, date=datetime.date(2022, 12, 13))) > 50


def test_a_station_that_calls_each_message_the_last_keeps_all_its_systems():
    frames = rig.frames(rig.real("msm7-2022.rtcm3").read_bytes())
    data = b"".join(
        edited(frame, msm.HEADER, more_follow=0) if number_of(frame) in msm.SYSTEM_LETTERS else frame
        for frame in frames
    )
    assert rig.fixes_of(data)[-1].satellites == rig.real_fixes("msm7-2022.rtcm3")[-1].satellites


def test_a_rovers_log_with_its_base_stations_corrections_gives_the_rovers_position(tmp_path):
    frames, rover = rig.frames(rig.real("msm7-2022.rtcm3").read_bytes()), (34.5, 132.5, 100)
    (tmp_path / "nav").write_bytes(b"".join(frames))
    log = rig.sagnac(
        "simulate",
        "--at",
        "34.5,132.5,100",
        "--nav",
        tmp_path / "nav",
        "--time",
        "2022-12-13T01:09:04",
        "--duration",
        60,
    ).stdout
    epochs = iter(frame for frame in rig.frames(log) if frame[3] == 0x15)
    fixes = rig.hot_fixes(
        b"".join(frame + (next(epochs) if number_of(frame) == 1137 else b"") for frame in frames), tmp_path
    )
    assert len(fixes) == 60
    assert rig.distances(fixes, rig.place(*rover)).max() < 10
