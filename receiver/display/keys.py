"""The keys of the status screen."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from receiver.device.control import MAX_SPEED_M_S, Control
from receiver.firmware.overrides import QUALITIES
from receiver.origins.origin import CommandError

_TURN_DEG, _SEEK_S = 15, 10
_LEAST_STEP_M_S, _FASTER = 1.0, 1.25
_SLOWEST, _FASTEST = 1 / 16, 1024
# As terminals send them in either cursor mode, and as Windows does.
_ARROWS = {"w": ("A", "H"), "x": ("B", "P"), "d": ("C", "M"), "a": ("D", "K")}


@contextmanager
def keyboard() -> Iterator[Callable[[], str] | None]:
    """A function that gives what has been typed; None where there is no terminal to type on."""
    if sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() + msvcrt.getwch() * msvcrt.kbhit() if msvcrt.kbhit() else ""
        return
    import termios
    import tty

    with ExitStack() as stack:
        try:
            # Not standard input, which may be the capture.
            terminal = os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK)
            stack.callback(os.close, terminal)
            is_ours = os.tcgetpgrp(sys.stderr.fileno()) == os.getpgrp()
        except OSError:
            is_ours = False
        if not is_ours:
            yield None
            return

        def in_the_foreground(call: Callable[..., Any], *arguments: Any) -> Any:
            """A job in the background that touches its terminal is stopped."""
            with suppress(OSError, termios.error):
                return call(terminal, *arguments) if os.tcgetpgrp(terminal) == os.getpgrp() else None

        stack.callback(in_the_foreground, termios.tcsetattr, termios.TCSAFLUSH, termios.tcgetattr(terminal))
        # After Ctrl-Z, the shell has put its own settings back.
        stack.callback(
            signal.signal, signal.SIGCONT, signal.signal(signal.SIGCONT, lambda *_: in_the_foreground(tty.setcbreak))
        )
        in_the_foreground(tty.setcbreak)
        yield lambda: (in_the_foreground(os.read, 256) or b"").decode("latin-1")


class Keys:
    """Turns keys into commands."""

    def __init__(self, control: Control, typed: Callable[[], str]) -> None:
        self._control, self._player, self._typed = control, control.player, typed
        self.problem = ""
        """Why the last key did nothing."""

    @property
    def legend(self) -> str:
        """The keys, in a line."""
        turn = "←→ turn  " * bool(self._player.origin.pilot)
        return f"{turn}↑↓ faster, slower  s signal  f quality  space pause  <> seek  q quit"

    def serve(self, now_s: float) -> None:
        """Act on what has been typed."""
        text = self._typed()
        for letter, (code, windows_code) in _ARROWS.items() if text else ():
            for arrow in (f"\x1b[{code}", f"\x1bO{code}", f"\xe0{windows_code}"):
                text = text.replace(arrow, letter)
        # What is left of an escape sequence belongs to some other key.
        for key in text.partition("\x1b")[0].lower():
            try:
                self.problem = ""
                if command := self._command(key):
                    self._control.do(command)
            except CommandError as error:
                self.problem = str(error)

    def _command(self, key: str) -> dict[str, Any] | None:
        control, player, pilot = self._control, self._player, self._player.origin.pilot
        motion = pilot.steer() if pilot else {"course_deg": 0.0}
        match key:
            case "a" | "d":
                return {
                    "do": "steer",
                    "course_deg": (motion["course_deg"] + _TURN_DEG * (1 if key == "d" else -1)) % 360,
                }
            case "w" | "+" if pilot:
                speed_m_s = max(motion["speed_m_s"] + _LEAST_STEP_M_S, motion["speed_m_s"] * _FASTER)
                return {"do": "steer", "speed_m_s": min(speed_m_s, MAX_SPEED_M_S)}
            case "x" | "-" if pilot:
                speed_m_s = min(motion["speed_m_s"] - _LEAST_STEP_M_S, motion["speed_m_s"] / _FASTER)
                return {"do": "steer", "speed_m_s": max(speed_m_s, 0)}
            case "w" | "+" | "x" | "-" if player.schedule.is_paced:
                speed = player.schedule.speed * (2 if key in "w+" else 0.5)
                player.schedule.set_speed(min(max(speed, _SLOWEST), _FASTEST))
            case "s":
                return {"do": "signal", "on": not control.has_signal}
            case "f":
                names = list(QUALITIES)
                return {"do": "quality", "fix": names[(names.index(control.quality_name or names[0]) + 1) % len(names)]}
            case " " | "p":
                return {"do": "resume" if player.is_paused else "pause"}
            case "<" | "," | ">" | ".":
                return {"do": "seek", "to_s": max(control.place_s + _SEEK_S * (1 if key in ">." else -1), 0)}
            case "q":
                player.is_stopping = True
        return None
