"""`sagnac replay`."""

import datetime
import gc
import math
import sys
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

import click

from receiver.cli import options
from receiver.cli.interrupts import on_interrupt
from receiver.cli.options import Parsed, tell, warn
from receiver.device.addresses import DEFAULT_BAUD, Address, parse_address
from receiver.device.files import ReaderGoneError, refuse_overwriting

if TYPE_CHECKING:
    from receiver.device.player import Player

_EXAMPLES = """\b
INPUT is a path, -, serial:DEVICE[@BAUD] or tcp:HOST:PORT. Its format is told from its content.
DEST is -, a path, pty[:LINK], serial:DEVICE[@BAUD], tcp:[HOST:]PORT or udp:HOST:PORT.

\b
Examples:
  sagnac replay walk.ubx --start hot --format gpx --to walk.gpx
  sagnac replay station.crx.gz --nav station.rnx.gz --format csv
  sagnac replay walk.ubx --to pty:/tmp/gps --loop --now
  sagnac replay serial:/dev/ttyACM0@115200 --to tcp:10110 --state memory.json
"""
_FORMATS = ("nmea", "csv", "jsonl", "gpx")


def _speed(text: str) -> float:
    with suppress(ValueError):
        if (speed := math.inf if text == "max" else float(text)) >= 1e-3:
            return speed
    raise ValueError(f"{text!r} should be max, or a number from 0.001")


def _sentences(text: str) -> tuple[str, ...]:
    from protocol.nmea.sentences import SENTENCES

    names = tuple(text.upper().replace(",", " ").split())
    if not names or set(names) - set(SENTENCES):
        raise ValueError(f"{text!r} should list some of {','.join(SENTENCES)}")
    return names


@click.command("replay", epilog=_EXAMPLES)
@click.argument("address", metavar="INPUT", type=options.ANY_INPUT)
@options.nav_option
@click.option(
    "--to",
    multiple=True,
    type=Parsed("DEST", lambda text: parse_address(text, is_input=False)),
    help="Where the output goes. May repeat. [default: -]",
)
@click.option("--format", "format_name", type=click.Choice(_FORMATS), default="nmea")
@click.option(
    "--start",
    type=click.Choice(["cold", "hot"]),
    default="cold",
    help="Hot reads the first ephemerides ahead. [default: cold]",
)
@options.systems_option
@click.option(
    "--without",
    multiple=True,
    type=click.Choice(options.SWITCHES),
    metavar="NAME",
    help=f"Switch off {', '.join(options.SWITCHES)}. May repeat.",
)
@options.date_option
@click.option("--speed", type=Parsed("N|max", _speed), help="Times real time. [default: 1 to ports, else max]")
@click.option("--loop", is_flag=True, help="Play again and again, with time moving forward.")
@click.option("--now", is_flag=True, help="Restamp the output to the present.")
@click.option(
    "--baud",
    type=click.IntRange(50, 100_000_000),
    metavar="N",
    help="Pace the bytes as a UART would, and thin out what does not fit.",
)
@click.option(
    "--nmea",
    "nmea_version",
    type=click.Choice(["2.3", "4.11"]),
    default="4.11",
    help="2.3 has only GP sentences. [default: 4.11]",
)
@click.option("--sentences", type=Parsed("LIST", _sentences), help="Such as RMC,GGA. [default: all eight]")
@click.option("--state", metavar="FILE", help="Battery-backed memory: read at the start, kept up to date.")
def command(
    address: Address,
    nav: tuple[str, ...],
    to: tuple[Address, ...],
    format_name: str,
    start: str,
    systems: str,
    without: tuple[str, ...],
    date: datetime.date | None,
    speed: float | None,
    loop: bool,
    now: bool,
    baud: int | None,
    nmea_version: str,
    sentences: tuple[str, ...] | None,
    state: str | None,
) -> None:
    """Compute fixes from a capture or a live receiver, and send them on."""
    destinations = to or (Address("-"),)
    port_addresses = [place for place in destinations if place.scheme not in ("file", "-")]
    is_live = address.scheme in ("serial", "tcp")
    if is_live and (start == "hot" or loop):
        raise click.UsageError(
            "--start hot and --loop need a recording. For a quick start on a live input, use --state or --nav."
        )
    if format_name != "nmea" and (baud or sentences):
        raise click.UsageError("--baud and --sentences go with --format nmea.")
    refuse_overwriting([*options.paths_of(*destinations), *filter(None, [state])], [*options.paths_of(address), *nav])
    serial_bauds = [place.number or baud or DEFAULT_BAUD for place in port_addresses if place.scheme == "serial"]
    line_baud = min([*serial_bauds, *filter(None, [baud])], default=None) if format_name == "nmea" else None
    speed = speed or (1 if port_addresses and not is_live else math.inf)
    _warn_of_likely_slips(options.paths_of(*destinations), format_name, is_endless=loop and speed == math.inf)
    player: Player | None = None

    def stop() -> bool:
        if player is None or player.is_stopping:
            return False
        player.is_stopping = True
        return True

    with on_interrupt(stop), ExitStack() as stack:
        from protocol.nmea.sentences import SENTENCES
        from receiver.cli import summary
        from receiver.cli.heap import prepare_heap
        from receiver.device import boot, files, formats, playlist, sources
        from receiver.device import destinations as ports
        from receiver.device import player as playing

        prepare_heap()
        settings = options.settings_from(date, systems, without)
        source = sources.open_source(address, tell, must_rewind=start == "hot" or loop)
        only_nmea = boot.holds_only_nmea(source, settings) if source.can_rewind else None
        firmware = boot.boot(source, settings, nav, start == "hot" and not only_nmea, warn)
        # A host on a port may switch on a sentence that is off now.
        output_format = formats.choose_format(
            format_name, nmea_version, SENTENCES if port_addresses else sentences or SENTENCES
        )
        output_files = [
            files.OutputFile(path, output_format.start, output_format.end) for path in options.paths_of(*destinations)
        ]
        for file in output_files:
            stack.callback(file.close)
        open_ports = []
        for place in port_addresses:
            open_ports.append(ports.open_port(place, baud, output_format.start))
            stack.callback(open_ports[-1].close)
            tell(f"sending to {open_ports[-1].name}")
        tracks = playlist.Playlist(source, firmware, output_format, only_nmea, loop)
        player = playing.Player(tracks, output_files, open_ports, playing.Pace(speed, line_baud, sentences))
        if now:
            player.restamp_to_the_present()
        if state:
            from receiver.device.memory import BackupMemory

            player.after_epoch.append(stack.enter_context(BackupMemory(state, firmware, warn)).keep_up)
        if only_nmea and nmea_version == "2.3":
            warn(f"{source.name}: --nmea has no effect on recorded sentences.")
        if speed < math.inf or is_live:
            summary.explain_an_overdue_fix(player)
        _play(player, writes_to_terminal=Address("-") in destinations and sys.stdout.isatty())
    if player is not None:
        summary.summarise(player)


def _warn_of_likely_slips(paths: list[str], format_name: str, is_endless: bool) -> None:
    for path in paths:
        if (suffix := path.rpartition(".")[2].lower()) in _FORMATS and suffix != format_name and "." in path:
            warn(f"{path} will hold {format_name}. For {suffix}, pass --format {suffix}.")
        if is_endless and path != "-":
            warn(f"{path} will grow at full speed until you interrupt. For real time, pass --speed 1.")


def _play(player: "Player", writes_to_terminal: bool) -> None:
    from receiver.device.sources import blamed_on

    with blamed_on(player.playlist.source), ExitStack() as stack:
        if sys.stderr.isatty() and not writes_to_terminal:
            from receiver.display import status

            stack.enter_context((status.status_screen if player.ports else status.progress_bar)(player))
        # What exists by now lives to the end, and need not be searched for cycles.
        gc.freeze()
        try:
            player.play()
        except ReaderGoneError:
            player.is_stopping = True
