import sys
import sysconfig
from pathlib import Path

import ncompress

from receiver.inputs.unpacking import unpack

TEXT = b"some text\n" * 100


def test_a_z_file_is_read_where_packages_are_installed_for_the_user(tmp_path, monkeypatch):
    site = Path(sysconfig.get_path("platlib", sysconfig.get_preferred_scheme("user"), {"userbase": str(tmp_path)}))
    site.parent.mkdir(parents=True)
    site.symlink_to(Path(ncompress.__file__).parents[1])
    monkeypatch.setenv("PYTHONUSERBASE", str(tmp_path))
    monkeypatch.delenv("PYTHONNOUSERSITE", raising=False)
    # A virtual environment ignores the user's packages.
    monkeypatch.setattr(sys, "executable", sys._base_executable)
    assert b"".join(unpack([ncompress.compress(TEXT)], print)) == TEXT


def test_unpacking_runs_no_module_of_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "ncompress.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    assert b"".join(unpack([ncompress.compress(TEXT)], print)) == TEXT
