"""`--nav download`, against a mock of the archive on loopback."""

import gzip
import threading
from datetime import UTC, date, datetime
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import ncompress
import pytest

from protocol import InputError
from protocol.time.scales import calendar_seconds
from receiver.inputs import download
from tests import rig

DAY = date(2025, 5, 23)
IGS, WRD = (f"/2025/143/BRDC00{maker}_R_20251430000_01D_MN.rnx.gz" for maker in ("IGS", "WRD"))


@cache
def navigation():
    return rig.real("phone-flyover-2025.nav.gz").read_bytes()


class Archive(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        answer = self.server.files.get(self.path, 404)
        if isinstance(answer, int):
            self.send_error(answer)
        elif answer == "silence":
            self.server.is_over.wait(10)
        else:
            body = navigation() if answer == "cut" else answer
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if answer == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def archive(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Archive) as server:
        server.files, server.asked, server.is_over = {IGS: navigation()}, [], threading.Event()
        server.cached = lambda: sorted(path.name for path in (tmp_path / "cache").glob("navigation/*"))
        monkeypatch.setenv("SAGNAC_NAV_ARCHIVE", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("SAGNAC_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.is_over.set()
        server.shutdown()


@pytest.fixture
def log(tmp_path):
    text = gzip.decompress(rig.real("phone-flyover-2025.obs.gz").read_bytes())
    (tmp_path / "obs").write_bytes(b"\n>".join(text.split(b"\n>")[:20]) + b"\n")
    return tmp_path / "obs"


def fetch(*hours):
    told = []
    return download.navigation_files([calendar_seconds(DAY, 3600 * hour) for hour in hours], told.append, True), told


def go_offline(archive):
    archive.shutdown()
    archive.server_close()


def test_the_fixes_are_those_from_the_file_also_offline(archive, log):
    wanted = rig.sagnac("replay", log, "--nav", rig.real("phone-flyover-2025.nav.gz")).stdout
    assert rig.sagnac("replay", log, "--nav", "download").stdout == wanted
    go_offline(archive)
    assert rig.sagnac("replay", "-", "--nav", "download", stdin=log.read_bytes()).stdout == wanted
    assert archive.asked == [IGS]


@pytest.mark.parametrize(
    "line",
    [
        "inspect obs",
        "convert obs out.gpx",
        "convert obs out.obs",
        "report obs -o out.html",
        "relativity obs",
        "simulate --route obs -o out.ubx",
        "simulate --at 40,116 --time 2025-05-23T06:20:00 --duration 2 -o out.ubx",
        "serve --at 40,116 --time 2025-05-23T06:20:00 --duration 2 --to out.nmea",
    ],
)
def test_other_commands_download_too(line, archive, log, monkeypatch):
    monkeypatch.chdir(log.parent)
    rig.sagnac(*line.split(), "--nav", "download")
    assert archive.asked == [IGS]


def test_nothing_is_fetched_without_the_flag(archive, log, monkeypatch):
    line = rig.refusal("replay", log)
    assert "--nav download" in line
    assert "https://igs.bkg.bund.de/root_ftp/IGS/BRDC/2025/143/" in line
    monkeypatch.chdir(log.parent)
    (log.parent / "download").write_bytes(navigation())
    rig.sagnac("replay", log, "--nav", "./download")
    rig.sagnac("simulate", "--at", "40,116", "--duration", 1, "--nav", "./download", "-o", "out.ubx")
    assert not archive.asked


@pytest.mark.parametrize(("hours", "days"), [([0.5], {142, 143}), ([2], {143}), ([23, 24, 25], {143, 144})])
def test_each_day_is_asked_for_and_one_that_is_lacking_is_named(hours, days, archive):
    paths, told = fetch(*hours)
    assert {int(path.split("/")[2]) for path in archive.asked} == days
    assert (len(paths), len(told)) == (1, len(days) - 1)


def test_the_oldest_name_is_the_last_resort(archive):
    archive.files = {"/2025/143/brdc1430.25n.Z": ncompress.compress(gzip.decompress(navigation()))}
    assert not fetch(6)[1]
    assert archive.cached() == ["brdc1430.25n.Z"]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: "cut", "was cut short"),
        (lambda: navigation()[:-100], "damaged or cut short"),
        (lambda: b"<html>Log in</html>", "no ephemerides of that day"),
        (lambda: rig.real("android-2016.nav.gz").read_bytes(), "no ephemerides of that day"),
        (lambda: 500, "status 500"),
    ],
)
def test_a_bad_download_leaves_no_file_and_the_next_name_is_tried(answer, cause, archive):
    archive.files = {IGS: answer()}
    with pytest.raises(InputError, match=cause):
        fetch(6)
    assert not archive.cached()
    archive.files[WRD] = navigation()
    assert cause in fetch(6)[1][0]
    assert archive.cached() == [WRD.rpartition("/")[2]]


@pytest.mark.parametrize(
    ("limit", "cause"),
    [("MAX_BYTES", "larger than"), ("MAX_UNPACKED_BYTES", "unpacks to"), ("LONGEST_S", "takes more")],
)
def test_limits_end_a_download(limit, cause, archive, monkeypatch):
    monkeypatch.setattr(download, limit, -1)
    with pytest.raises(InputError, match=cause):
        fetch(6)
    assert not archive.cached()


def test_a_silent_archive_is_asked_once(archive, monkeypatch):
    monkeypatch.setattr(download, "SILENCE_S", 0.2)
    archive.files = {IGS: "silence"}
    with pytest.raises(InputError, match=r"does not answer.*--nav FILE"):
        fetch(6, 30)
    assert rig.wait_for(lambda: archive.asked) == [IGS]


def test_a_damaged_file_in_the_cache_is_fetched_again(archive):
    with open(fetch(6)[0][0], "r+b") as file:  # noqa: PTH123
        file.truncate(2000)
    fetch(6)
    assert archive.asked == [IGS, IGS]


def test_todays_file_is_never_final_but_serves_offline(archive, monkeypatch):
    class Then(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime(2025, 5, 23, 7, tzinfo=UTC)

    with monkeypatch.context() as patch:
        patch.setattr(download, "datetime", Then)
        assert fetch(6) == fetch(6)
    assert archive.asked == [IGS, IGS]
    archive.files = {IGS: "cut"}
    assert "earlier copy" in fetch(6)[1][0]
    archive.files = {IGS: navigation()}
    fetch(6)
    assert archive.cached() == [IGS.rpartition("/")[2]]
