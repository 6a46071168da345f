"""The app's versions, its rows as tables, and the choice among the phone's providers."""

import gzip
import re

import pytest

from receiver import replay
from tests import rig

HEAD = "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,UnixTimeMillis\n"
CHIPS_FIVE = pytest.approx([54.5 + 1e-5 * step for step in range(5)], abs=1e-9)


def latitudes(path):
    return [fix.latitude for fix in replay(path)]


def rows(*providers, first=0):
    return "".join(
        f"Fix,{provider},{50 + second / 1000},10,40,{1749896100000 + 1000 * second}\n"
        for second, provider in enumerate(providers, first)
    )


def test_version_2_gives_its_five_fixes():
    assert latitudes(rig.fault("phone-version-2.txt")) == CHIPS_FIVE


def test_the_networks_first_fix_is_passed_over_and_counted():
    path = rig.fault("phone-network-fix-first.txt")
    assert latitudes(path) == CHIPS_FIVE
    assert "7 network or fused positions beside the GNSS chip's" in rig.sagnac("replay", path).stderr


def test_each_of_joined_logs_gives_its_best_providers_fixes(tmp_path):
    (tmp_path / "log").write_text(HEAD + rows("NLP", "GPS", "FLP") + HEAD + rows("network", "fused", "fused", first=3))
    assert latitudes(tmp_path / "log") == pytest.approx([50.001, 50.004, 50.005], abs=1e-9)
    told = rig.sagnac("replay", tmp_path / "log").stderr
    assert all(text in told for text in ("provider 'fused'", "2 network or fused", "1 network positions"))


def test_a_table_of_fix_rows_is_read(tmp_path):
    (tmp_path / "log").write_text(HEAD.replace("# Fix", "MessageType") + rows("GT", "GT"))
    assert latitudes(tmp_path / "log") == pytest.approx([50, 50.001], abs=1e-9)


@pytest.mark.parametrize("spelling", ["plain", "quoted", "rounded bias"])
def test_a_table_of_raw_rows_gives_the_fixes_of_the_log(spelling, tmp_path):
    lines = gzip.decompress(rig.real("android-2016.txt.gz").read_bytes()).decode().splitlines(keepends=True)[:312]
    table = "".join(line for line in lines if line.startswith(("# Raw,", "Raw,"))).replace("# Raw", "MessageType")
    if spelling == "quoted":
        table = re.sub(r"\b[A-Z][a-z]\w+", r'"\g<0>"', table)
    elif spelling == "rounded bias":
        table, count = re.subn(r"-\d{19}", lambda match: f"{int(match[0]):.14E}".replace("+", "+0"), table)
        assert count
    (tmp_path / "log").write_text("".join(lines))
    (tmp_path / "table").write_text(table)
    wanted, found = (list(replay(tmp_path / name, nav=rig.real("android-2016.nav.gz"))) for name in ("log", "table"))
    assert len(found) == len(wanted) > 10
    assert abs(rig.ecef(found) - rig.ecef(wanted)).max() < 0.05
