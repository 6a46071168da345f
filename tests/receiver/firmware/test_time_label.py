"""RINEX epochs that are not in the time system that their header names."""

import gzip
import re
from datetime import datetime, timedelta
from functools import cache

import pytest

from tests import rig


@cache
def flyover():
    text = gzip.decompress(rig.real("phone-flyover-2025.obs.gz").read_bytes()).decode()
    return "\n>".join(text.split("\n>")[:40]) + "\n"


def changed(label, seconds):
    def moved(match):
        return f"{datetime.strptime(match[0], '> %Y %m %d %H %M %S') + timedelta(seconds=seconds):> %Y %m %d %H %M %S}"

    text = flyover().replace("GPS         TIME OF FIRST", f"{label:12}TIME OF FIRST")
    return re.sub(r"> \d{4}( [ \d]\d){5}", moved, text)


def played(text, folder):
    (folder / "obs").write_text(text)
    return rig.sagnac("replay", folder / "obs", "--nav", rig.real("phone-flyover-2025.nav.gz"), "--format", "csv")


@pytest.mark.parametrize(
    ("label", "seconds", "warning"),
    [
        ("GLONASS", 0, "names GLONASS"),
        ("GLO", 0, "18 s late"),
        ("GPS", -18, "18 s early"),
        ("GPS", 18, "18 s late"),
        ("GPS", -1, "1 s early"),
        ("BDT", 0, "14 s late"),
    ],
)
def test_mislabelled_epochs_give_the_same_fixes_with_a_warning(label, seconds, warning, tmp_path):
    wanted, found = played(flyover(), tmp_path), played(changed(label, seconds), tmp_path)
    assert found.stdout == wanted.stdout
    assert found.stdout.count(b"\n") > 30
    assert warning in found.stderr


@pytest.mark.parametrize(("label", "seconds"), [("GPS", 0), ("GLO", -18)])
def test_a_true_label_gets_no_warning(label, seconds, tmp_path):
    assert "TIME OF FIRST OBS" not in played(changed(label, seconds), tmp_path).stderr
