"""Fetches the days' broadcast navigation files for `--nav download`, and keeps them in the user's cache."""

import os
import re
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import IO

import pooch

from protocol.decoder import Decoder
from protocol.errors import InputError
from protocol.records.navigation import is_precise
from protocol.rinex import archive
from protocol.time.scales import calendar_time
from receiver.addresses import Warn, explain
from receiver.inputs.sources import FileSource

ARCHIVE_VARIABLE, CACHE_VARIABLE = "SAGNAC_NAV_ARCHIVE", "SAGNAC_CACHE"
MAX_DAYS = 31
# A day of every system is under 2 MB, and about 12 MB unpacked.
MAX_BYTES, MAX_UNPACKED_BYTES = 30 << 20, 100 << 20
SILENCE_S, LONGEST_S = 20.0, 300.0

# Until this long after midnight, some satellites' ephemerides are in the file of the day before.
_CARRIED_OVER_S = 2 * 3600
# A day's files grow until it ends, and are merged anew on the next.
_FINAL_AFTER = timedelta(days=2)
_ABSENT = (403, 404, 410)


class _UnreachableError(InputError):
    """The archive does not answer, so no other name is worth a try."""


def navigation_files(times_s: Iterable[float], warn: Warn, is_sole_source: bool) -> list[str]:
    """The paths of the files that cover these GPS times. Raises InputError if there is none, and nothing else."""
    times_s = list(times_s)
    days = {calendar_time(time_s).date() for time_s in times_s}
    if len(days) > MAX_DAYS:
        raise InputError(f"--nav download fetches at most {MAX_DAYS} days, and this needs {len(days)}. Pass a part.")
    days_before = {calendar_time(time_s - _CARRIED_OVER_S).date() for time_s in times_s} - days
    cache, paths, failures = _Cache(warn), [], []
    for day in [*sorted(days), *sorted(days_before)]:
        try:
            paths.append(str(cache.file_of(day)))
        except InputError as error:
            failures.append(f"--nav download found no navigation file for {day}: {error}.")
    if failures and not paths and is_sole_source:
        raise InputError(f"{failures[0]} Pass --nav FILE, or set {ARCHIVE_VARIABLE} to a mirror.")
    for failure in failures:
        warn(failure)
    return paths


class _Cache:
    """The files that have been fetched. Those that may still grow are kept apart, and serve only offline."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._today = warn, datetime.now(UTC).date()
        self._address = (os.environ.get(ARCHIVE_VARIABLE) or archive.ADDRESS).rstrip("/")
        self._folder = Path(os.environ.get(CACHE_VARIABLE) or pooch.os_cache("sagnac")).expanduser() / "navigation"
        self._outage: _UnreachableError | None = None

    def file_of(self, day: date) -> Path:
        """The day's file. Raises InputError with a clause that says why there is none."""
        for name in archive.file_names(day):
            if _is_intact(self._folder / name):
                return self._folder / name
        if day > self._today + timedelta(days=1):
            raise InputError("that day has not come yet")
        early = self._folder / f"{day}.provisional"
        try:
            path = self._fetch(day, early)
        except InputError as error:
            if not _is_intact(early):
                raise
            self._warn(f"--nav download uses an earlier copy for {day}, which may lack its later hours: {error}.")
            return early
        if path != early:
            with suppress(OSError):
                early.unlink()
        return path

    def _fetch(self, day: date, early: Path) -> Path:
        if self._outage:
            raise self._outage
        folder_url, faults = f"{self._address}/{archive.folder(day)}/", list[str]()
        shown = re.sub(r"//[^/]*@", "//", folder_url)
        for name in archive.file_names(day):
            path = self._folder / name if day + _FINAL_AFTER <= self._today else early
            try:
                if _download(folder_url + name, path, day):
                    for fault in faults:
                        self._warn(f"--nav download took {name}, since {fault}.")
                    return path
            except _UnreachableError as error:
                self._outage = _UnreachableError(f"{shown} {error}")
                raise self._outage from None
            except InputError as error:
                faults.append(f"{shown}{name} {error}")
            except OSError as error:
                where = f"the cache {self._folder} cannot be written ({explain(error)})"
                raise InputError(f"{where}; {CACHE_VARIABLE} names another") from None
        raise InputError(faults[0] if faults else f"{shown} has none under a known name")


class _Bounded:
    """A file that takes only so many bytes, for only so long."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.flush = file, file.flush
        self._deadline_s = time.monotonic() + LONGEST_S

    def write(self, data: bytes) -> None:
        if self._file.tell() + len(data) > MAX_BYTES:
            raise InputError(f"is larger than {MAX_BYTES >> 20} MB")
        if time.monotonic() > self._deadline_s:
            raise _UnreachableError(f"takes more than {LONGEST_S:g} s for a file")
        self._file.write(data)


def _download(url: str, path: Path, day: date) -> bool:
    """Put a file at `path` once it has proved good, and return whether the archive has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        part = Path(scratch) / "part"
        with part.open("wb") as file:
            try:
                pooch.HTTPDownloader(timeout=SILENCE_S)(url, _Bounded(file), None)
            except OSError as error:
                # Only the errors of the link have a response, if an empty one. The others are the disk's.
                if not hasattr(error, "response"):
                    raise
                status = getattr(error.response, "status_code", None)
                if status in _ABSENT:
                    return False
                if status or file.tell():
                    raise InputError(f"gave HTTP status {status}" if status else "was cut short") from None
                if isinstance(error, ValueError):
                    raise _UnreachableError("is no http:// or https:// address") from None
                raise _UnreachableError("cannot be reached, or does not answer") from None
        _check(part, day)
        part.replace(path)
    return True


def _check(path: Path, day: date) -> None:
    """Refuse what is not a whole navigation file of that day, such as a proxy's login page."""
    source, decoder, unpacked_bytes, has_day = FileSource(str(path)), Decoder(day, with_measurements=False), 0, False
    try:
        for piece in source.pieces():
            if (unpacked_bytes := unpacked_bytes + len(piece)) > MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MB")
            records = (record for _, record in decoder.feed(piece).navigation if is_precise(record))
            has_day = has_day or any(calendar_time(record.reference_s).date() == day for record in records)
        decoder.finish()
    except InputError as error:
        raise InputError(f"is of no use: {error}") from None
    if source.warnings or any("cut short" in warning for warning in decoder.tally.warnings):
        raise InputError("is damaged or cut short")
    if not has_day:
        raise InputError("holds no ephemerides of that day")


def _is_intact(path: Path) -> bool:
    with suppress(InputError):
        source = FileSource(str(path))
        pieces = source.pieces()
        is_rinex = b"RINEX VERSION" in next(pieces, b"")
        return is_rinex and sum(map(len, pieces)) < MAX_UNPACKED_BYTES and not source.warnings
    return False
