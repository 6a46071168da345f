"""The command that was probably meant, for a command line that cannot be parsed. It is imported only then."""

import os
import re
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

import click

from protocol.errors import InputError
from receiver.addresses import mistaken_port
from receiver.cli.file_kinds import is_route
from receiver.inputs.sources import FileSource
from receiver.routes import spelling
from receiver.simulator import limits

_OUTPUT_OPTIONS = ("-o", "--output", "--to")
_SIMULATING_OPTIONS = ("--at", "--route", "--scenario")
_ROUTE_SUFFIXES = (".gpx", ".kml", ".kmz", ".geojson", ".json", ".tcx", ".igc", ".fit", ".csv")


def typed(*words: str) -> str:
    """A command as this system's shell takes it."""
    return f"`{subprocess.list2cmdline(words) if os.name == 'nt' else shlex.join(words)}`"


def without_a_command(args: list[str]) -> str | None:
    """Advice for a command line that starts with a file, a place or an option."""
    first = args[0]
    if first.partition("=")[0] in _SIMULATING_OPTIONS:
        return f"To be a receiver there, run {_sagnac('serve', *args)}."
    count = next((index for index, word in enumerate(args) if _is_option(word)), len(args))
    plain, rest = args[:count], args[count:]
    if _is_place(place := " ".join(plain)):
        return f"To be a receiver there, run {_sagnac('serve', '--at', place, *rest)}."
    if not plain or not (_is_input(first) or first in limits.shipped_names()):
        return None
    if len(plain) == 2:
        return f"To convert it, run {_sagnac('convert', *args)}."
    option = _option_for(first)
    playing = _sagnac("serve", option, *args) if option else _sagnac("replay", *args)
    return f"To play it, run {playing}. For a file in another format, run {_sagnac('convert', first, 'OUTPUT')}."


def within(command: click.Command, args: list[str]) -> str | None:
    """Advice for a command whose arguments are spelt as another's would be."""
    name, (plain, options) = command.name or "", _split(command, args)
    known = {word for param in command.params for word in param.opts}
    foreign = [option for option in options if option[0] not in known]
    rest = [word for option in options for word in option]
    if name in ("serve", "simulate") and plain:
        given = {option[0] for option in options}
        return None if given & set(_SIMULATING_OPTIONS) else _for_a_simulation(name, plain, rest)
    if name == "replay" and not plain and any(option[0] in _SIMULATING_OPTIONS for option in foreign):
        return f"A place or a route is for {_sagnac('serve', *args)}."
    if name in ("replay", "report") and len(plain) == 2 and not foreign:
        sending = _sagnac(name, plain[0], "--to" if name == "replay" else "-o", plain[1], *rest)
        if name == "report" or mistaken_port(plain[1]):
            return f"To send it there, run {sending}."
        return f"To write {plain[1]} from {plain[0]}, run {_sagnac('convert', *plain)}, or {sending}."
    if output := next((option for option in foreign if option[0] in _OUTPUT_OPTIONS and len(option) == 2), None):
        rest = [word for option in options if option is not output for word in option]
        if name == "convert":
            return f"The output is the second argument: {_sagnac(name, *plain[:1], output[1], *rest)}."
        if "-o" in known:
            return f"Here the output is named by -o: {_sagnac(name, *plain, *rest, '-o', output[1])}."
        return f"It prints to standard output, so end the command with `> {output[1]}`."
    return None


def _for_a_simulation(name: str, plain: list[str], rest: list[str]) -> str | None:
    if _is_place(place := " ".join(plain)):
        return f"To stand at that place, run {_sagnac(name, '--at', place, *rest)}."
    if len(plain) > 1:
        return None
    if option := _option_for(plain[0]):
        return f"To follow it, run {_sagnac(name, option, *plain, *rest)}."
    if not _is_input(plain[0]):
        return None
    following = f"To follow its track, run {_sagnac(name, '--route', *plain, *rest)}."
    return f"{following} To play it as it is, run {_sagnac('replay', *plain)}."


def _sagnac(*words: str) -> str:
    return typed("sagnac", *words)


def _split(command: click.Command, args: list[str]) -> tuple[list[str], list[list[str]]]:
    """The plain arguments, and each option with its value. An unknown option is taken to have one."""
    flags = {word for param in command.params if getattr(param, "is_flag", False) for word in param.opts}
    plain, options, words = list[str](), list[list[str]](), iter(args)
    for word in words:
        if not _is_option(word):
            plain.append(word)
        elif word in flags or "=" in word:
            options.append(word.split("=", 1))
        else:
            options.append([word, *filter(None, [next(words, "")])])
    return plain, options


def _is_option(word: str) -> bool:
    """A southern latitude is none."""
    return bool(re.match(r"--?[A-Za-z]", word))


def _is_place(text: str) -> bool:
    with suppress(ValueError):
        return bool(spelling.place(text))
    return False


def _is_input(word: str) -> bool:
    return word == "-" or bool(re.search(r"[./\\:]", word)) or os.path.exists(word)  # noqa: PTH110 (it never raises)


def _option_for(word: str) -> str | None:
    """The option that takes this route or scenario; None for anything else."""
    suffix = Path(word).suffix.lower()
    if suffix == ".toml" or word in limits.shipped_names():
        return "--scenario"
    with suppress(InputError):
        if (source := FileSource(word)).can_rewind:
            return "--route" if is_route(source) else None
    return "--route" if suffix in _ROUTE_SUFFIXES else None
