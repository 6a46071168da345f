"""The u-blox as a make of device. The host is on its UART1."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from protocol.nmea import sentences
from protocol.nmea.fields import split_fields
from protocol.records.fixes import NO_FIX, FixBlock
from protocol.stream.framing import Framer
from protocol.stream.text import LineSplitter
from protocol.ubx import configuration, keys, solution
from protocol.ubx.messages import RAWX, SFRBX, frame
from protocol.ubx.names import IDENTITIES, message_name
from receiver.device.makes.make import Dialect, Listener, Make
from receiver.device.makes.ublox import by_message
from receiver.device.makes.ublox.by_key import ByKey
from receiver.device.makes.ublox.models import F9, M8, Model
from receiver.device.makes.ublox.nav import NavMessages
from receiver.device.makes.ublox.settings import DEFAULT, RAM, RefusedError, Settings, encoded
from receiver.firmware.core import Restart
from receiver.firmware.overrides import without_fix

_FIRST_SENTENCES = ("GGA", "GLL", "GSA", "GSV", "RMC", "VTG")
_FIRST_MESSAGES = ("NAV-PVT", "NAV-DOP", "NAV-SAT")
# In the order in which they are sent; the sentences come before the last.
_MESSAGES = ("RXM-SFRBX", "RXM-RAWX", *list(solution.LAYOUTS)[:-1], "MON-HW", "MON-RF", "NAV-EOE")
_SENTENCES = tuple(kind for kind in sentences.KINDS if kind in keys.SENTENCE_IDENTITIES)
_RATES = {name: keys.RATES[(IDENTITIES | keys.SENTENCE_IDENTITIES)[name]] for name in (*_MESSAGES, *_SENTENCES)}
_VERSIONS = {21: "2.3", 23: "2.3", 40: "4.0"}
_TALKERS = {1: "GP", 2: "GL", 3: "GN", 4: "GA", 5: "GB", 7: "GQ"}
_CONFIGURATION_CLASS = 6
# A quiet radio with a powered antenna.
_RADIO = {"count": 1, "noise": 85, "gain": 4000, "antenna_status": 2, "antenna_power": 1, "flags": 1}
# CFG-RST's modes, and the bits of its mask for ephemerides and for the position.
_REBOOTS, _GNSS_ONLY, _STOP, _START = (0, 1, 4), 2, 8, 9
_EPHEMERIDES, _POSITION = 1, 1 << 4
_MOST_SUBFRAMES = 1000
_HIGHEST_IN_A_FIELD_M = 2_147_000
# Over TCP, ubxtool takes its peer for gpsd, and wraps each command for that.
_WRAPPED, _LONGEST_LINE_BYTES = re.compile(rb'"hexdata":"((?:[0-9a-fA-F]{2})+)"'), 4096


class Ublox(Make):
    """Starts with NMEA, or with UBX if that is the format, and obeys UBX's CFG messages and PUBX."""

    model: Model
    passes_raw_data = True

    def __init__(self, dialect: Dialect, restart: Callable[[Restart], None]) -> None:
        super().__init__(dialect, restart)
        first = _FIRST_MESSAGES if dialect.format == "ubx" else dialect.sentences or _FIRST_SENTENCES
        self._first_sentences = frozenset(first) & frozenset(sentences.KINDS)
        defaults = {_RATES[name] + port: 1 for name in first if name in _RATES for port in keys.PORTS}
        defaults |= dict.fromkeys(keys.BAUD.values(), dialect.baud or self.model.baud)
        defaults[keys.NMEA_VERSION] = {"2.3": 23, "4.0": 40}.get(dialect.nmea_version or "", self.model.nmea_version)
        defaults[keys.TALKER] = next((number for number, name in _TALKERS.items() if name == dialect.talker), 0)
        self._settings = Settings(self.model, defaults)
        self._by_key = ByKey(self._settings)
        self._seen: FixBlock | None = None
        self._nav: NavMessages | None = None
        self._row = self._fixes_sent = 0
        self._elapsed_s = self._booted_s = 0.0
        self._first_fix_s = self._bias_s = self._drift = 0.0
        self._is_stopped = False
        self._polled: set[str] = set()
        self._subframes: deque[bytes] = deque(maxlen=_MOST_SUBFRAMES)
        self._measurements = b""
        self._speaker = Make(dialect, restart)

    def listener(self) -> Listener:
        framer, lines = Framer(), LineSplitter(_LONGEST_LINE_BYTES)

        def listen(data: bytes) -> list[bytes]:
            wrapped = (bytes.fromhex(match[1].decode()) for match in map(_WRAPPED.search, lines.feed(data)) if match)
            return [text for _, _, text in framer.feed(data + b"".join(wrapped))]

        return listen

    def obey(self, command: bytes) -> bytes:
        protocol = keys.UBX if command.startswith(b"\xb5") else keys.NMEA
        if not self._settings[keys.INPUT[keys.UART1] + protocol]:
            return b""
        # A command that switches its own protocol off is still answered.
        could_reply, before = self._sends(protocol), dict(self._settings.layers[RAM])
        reply = self._obey_ubx(command[2:4], command[6:-2]) if protocol == keys.UBX else self._obey_sentence(command)
        if self._settings.layers[RAM] != before:
            self._apply()
        return reply if could_reply or self._sends(protocol) else b""

    def describe(self) -> dict[str, str]:
        settings = self._settings
        on = [name for name in _RATES if self._rate(name) and name not in self.model.lacks]
        rates = (name if self._rate(name) == 1 else f"{name} (1 in {self._rate(name)})" for name in on)
        usb_keys = {name: key + keys.USB for name, key in _RATES.items() if name not in on}
        elsewhere = (name for name, key in usb_keys.items() if settings[key] and not settings.is_default(key))
        return super().describe() | {
            "the messages": ", ".join(rates) or "none",
            "the messages for USB alone, which is not connected,": ", ".join(elsewhere) or "none",
            "the dynamic model": f"{settings[keys.DYNAMIC_MODEL]}, with no fix above {self._ceiling_m} m",
            "the receiver": "stopped" if self._is_stopped else "running",
        }

    @property
    def saved(self) -> Mapping[str, Any]:
        return self._settings.saved()

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._settings.restore(saved)
        self._apply()

    def write(self, fixes: FixBlock) -> list[bytes]:
        if self.dialect.format != "ubx":
            return self.nmea(fixes, self._wanted(fixes, self._first_sentences))
        nav = NavMessages(without_fix(fixes, fixes.height_m > _HIGHEST_IN_A_FIELD_M), self.model.tells_correction_age)
        return list(map(b"".join, zip(*(nav.frames(name, slice(None)) for name in _FIRST_MESSAGES), strict=True)))

    def see(self, fixes: FixBlock, row: int, elapsed_s: float, step_s: float) -> None:
        if fixes is not self._seen or self._nav is None:
            below_ceiling = without_fix(fixes, fixes.altitude_m > self._ceiling_m)
            self._seen, self._nav = fixes, NavMessages(below_ceiling, self.model.tells_correction_age)
        self._settings.layers[DEFAULT] |= encoded({keys.MEASUREMENT_MS: min(max(round(1000 * step_s), 1), 0xFFFF)})
        if not self._first_fix_s and fixes.mode[row] != NO_FIX:
            self._first_fix_s = max(elapsed_s - self._booted_s, 0.001)
        if self._rate("NAV-CLOCK") or "NAV-CLOCK" in self._polled:
            # Receivers step their clocks by whole milliseconds.
            bias_s = self._nav.columns["bias_s"][row]
            self._drift = ((bias_s - self._bias_s + 5e-4) % 1e-3 - 5e-4) / step_s * bool(self._bias_s)
            self._bias_s = bias_s
        self._row, self._elapsed_s = row, elapsed_s
        raw = fixes.raw[row] if fixes.raw else []
        self._subframes += [text for text in raw if text[2:4] == SFRBX and self._rate("RXM-SFRBX")]
        self._measurements = b"".join(text for text in raw if text[2:4] == RAWX)

    def epoch(self, fixes: FixBlock, row: int) -> bytes:
        count, self._fixes_sent = self._fixes_sent, self._fixes_sent + 1
        due = {name for name in _RATES if (rate := self._rate(name)) and count % rate == 0} | self._polled
        self._polled = set()
        if self._is_stopped:
            return b""
        *messages, end = (self._message(name) if name in due else b"" for name in _MESSAGES)
        kinds = due.intersection(_SENTENCES) | self._first_sentences.difference(_SENTENCES)
        return b"".join([*messages, self._sentences(frozenset(kinds)) if self._sends(keys.NMEA) else b"", end])

    @property
    def _ceiling_m(self) -> int:
        return self.model.ceilings_m[self._settings[keys.DYNAMIC_MODEL]]

    def _sends(self, protocol: int) -> bool:
        return bool(self._settings[keys.OUTPUT[keys.UART1] + protocol])

    def _rate(self, name: str) -> int:
        """In every how many fixes a message leaves; 0 for never."""
        return self._settings[_RATES[name] + keys.UART1] * self._sends(keys.NMEA if name in _SENTENCES else keys.UBX)

    def _wanted(self, fixes: FixBlock, kinds: frozenset[str]) -> frozenset[str] | None:
        """Until someone chooses, a recording keeps all its sentences."""
        is_usual = self.dialect.sentences is None and kinds == frozenset(_FIRST_SENTENCES)
        return None if is_usual and fixes.wording is not None and fixes.wording.is_whole.all() else kinds

    def _sentences(self, kinds: frozenset[str]) -> bytes:
        if self._nav is None or not kinds:
            return b""
        return self._speaker.sentences(self._nav.fixes, self._row, self._wanted(self._nav.fixes, kinds))

    def _message(self, name: str) -> bytes:
        """A message as it stands now; nothing where the chip has none of this name."""
        if name in self.model.lacks:
            return b""
        if name in solution.LAYOUTS and self._nav is not None:
            uptime_s = self._elapsed_s - self._booted_s
            known = {"first_fix_s": self._first_fix_s, "uptime_s": uptime_s, "drift": self._drift}
            return self._nav.frames(name, slice(self._row, self._row + 1), **known)[0]
        match name:
            case "RXM-SFRBX":
                return b"".join(self._subframes.popleft() for _ in range(len(self._subframes)))
            case "RXM-RAWX":
                return self._measurements
            case "MON-VER":
                payload = self.model.version
            case "MON-HW":
                payload = configuration.HARDWARE.build(_RADIO)
            case "MON-RF":
                payload = configuration.RADIO.build(_RADIO)
            case "MON-GNSS":
                enabled = sum(1 << bit for bit, letter in enumerate("GRCE") if letter in self._settings.systems)
                fields = {"supported": 15, "default": 15, "enabled": enabled, "simultaneous": 4}
                payload = configuration.SUPPORTED_SYSTEMS.build(fields)
            case _:
                return b""
        return frame(IDENTITIES[name], payload)

    def _obey_sentence(self, text: bytes) -> bytes:
        address, *fields = (field.decode() for field in split_fields(text))
        if b"*" not in text:
            return b""
        if address == "PUBX":
            with suppress(ValueError, RefusedError):
                by_message.obey_pubx(self._settings, fields)
        elif address[2:3] + address[4:] == "GQ" and fields and fields[0] in _SENTENCES:
            return self._sentences(frozenset(fields[:1]))
        return b""

    def _obey_ubx(self, identity: bytes, payload: bytes) -> bytes:
        name = message_name(identity)
        if identity[0] != _CONFIGURATION_CLASS:
            if not payload and name in solution.LAYOUTS and self._nav is None:
                self._polled.add(name)
            return b"" if payload else self._message(name)
        try:
            if name == "CFG-RST":
                self._reset(payload)
                return b""
            reply = self._configure(name, payload)
        except RefusedError:
            return frame(IDENTITIES["ACK-NAK"], identity)
        return (b"" if reply is None else frame(identity, reply)) + frame(IDENTITIES["ACK-ACK"], identity)

    def _configure(self, name: str, payload: bytes) -> bytes | None:
        if self.model.has_keys and name in ("CFG-VALSET", "CFG-VALDEL"):
            self._by_key.change(payload, is_setting=name == "CFG-VALSET")
            return None
        self._by_key.cancel()
        if self.model.has_keys and name == "CFG-VALGET":
            return self._by_key.get(payload)
        if name not in by_message.HANDLERS or name in self.model.lacks:
            raise RefusedError
        return by_message.HANDLERS[name](self._settings, payload)

    def _reset(self, payload: bytes) -> None:
        fields = configuration.RESET.parse(payload) if len(payload) == configuration.RESET.size else {}
        if fields.get("mode") not in (*_REBOOTS, _GNSS_ONLY, _STOP, _START):
            raise RefusedError
        self.restart("cold" if fields["forget"] & _POSITION else "warm" if fields["forget"] & _EPHEMERIDES else "hot")
        self._is_stopped, self._booted_s, self._first_fix_s = fields["mode"] == _STOP, self._elapsed_s, 0.0
        if fields["mode"] in _REBOOTS:
            self._settings.load()

    def _apply(self) -> None:
        """Bring what the device looks at into line with the settings."""
        settings, dialect = self._settings, self.dialect
        # Until a host sets them, the rate is the input's own, and the line is as fast as the command line said.
        is_rate_set = keys.MEASUREMENT_MS in settings.layers[RAM] or settings[keys.MEASUREMENTS_A_FIX] > 1
        interval_s = settings[keys.MEASUREMENT_MS] * settings[keys.MEASUREMENTS_A_FIX] / 1000 * is_rate_set
        if interval_s != self.interval_s:
            self.set_interval(interval_s)
        self.baud = dialect.baud if settings.is_default(keys.BAUD[keys.UART1]) else settings[keys.BAUD[keys.UART1]]
        self.systems = settings.systems
        if not settings.is_default(keys.NMEA_VERSION):
            dialect = replace(dialect, nmea_version=_VERSIONS.get(settings[keys.NMEA_VERSION], "4.11"))
        if not settings.is_default(keys.TALKER):
            dialect = replace(dialect, talker=_TALKERS.get(settings[keys.TALKER]))
        self._speaker, self._seen = Make(dialect, self.restart), None


class UbloxM8(Ublox):
    """Configured by CFG-MSG and its kin."""

    model = M8


class UbloxF9(Ublox):
    """Configured by those, or by keys."""

    model = F9
