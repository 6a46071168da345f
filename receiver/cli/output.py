"""The options that say what kind of device to be, and where to send."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import click

from protocol.nmea.sentences import KINDS, VERSIONS
from receiver.addresses import Address, parse_address, paths_of
from receiver.cli.file_kinds import belies, conversion_advice, format_of
from receiver.cli.options import DESTINATION, Parsed, bundled, warn
from receiver.cli.web import WEB_OPTIONS, web_from
from receiver.device.assembly import DEVICES, Plan
from receiver.device.makes.make import Dialect
from receiver.ports.listen import Listen, parse_listen

_FORMATS = ("nmea", "ubx", "csv", "jsonl", "gpx", "kml", "geojson", "rtcm3", "raw")


def _speed(text: str) -> float:
    with suppress(ValueError):
        if (speed := math.inf if text == "max" else float(text.lower().removesuffix("x"))) >= 1e-3:
            return speed
    raise ValueError(f"{text!r} should be max, or a number from 0.001")


def _sentences(text: str) -> tuple[str, ...]:
    names = tuple(text.upper().replace(",", " ").split())
    if not names or set(names) - set(KINDS):
        raise ValueError(f"{text!r} should list some of {','.join(KINDS)}")
    return names


def _talker(text: str) -> str:
    if not re.fullmatch("[A-OQ-Z][A-Z0-9]", text.upper()):
        raise ValueError(f"{text!r} should be two letters, such as GP or GN")
    return text.upper()


def _control(text: str) -> Address:
    if not text.startswith("tcp:"):
        raise ValueError(f"{text!r} should be tcp:PORT or tcp:HOST:PORT")
    return parse_address(text, is_input=False)


def warn_of_likely_slips(plan: Plan, has_no_end: bool) -> None:
    """Of a file whose name belies its format, or that will fill the disk."""
    format_name = plan.dialect.format
    is_endless = has_no_end and (plan.speed == math.inf or not (plan.speed or plan.is_served))
    for path in paths_of(*plan.to):
        if belies(path, format_name):
            promised = format_of(path)
            here = f", or pass --format {promised}" * (promised in _FORMATS)
            warn(f"{path} will hold {format_name}. {conversion_advice(path, 'INPUT')}{here}.")
        if is_endless and path != "-":
            warn(f"{path} will grow at full speed until you interrupt. For real time, pass --speed 1.")


def _refuse_rivals_of_rtcm(now: bool) -> None:
    context = click.get_current_context()
    given, name = context.params, "--format rtcm3"
    # A simulation's time runs on through its laps.
    if now or (given.get("loop") and context.command.name == "replay"):
        raise click.UsageError(
            f"{name} sends measurements, which hold only at their own time, so {'--now' if now else '--loop'} "
            f"cannot move them. For a base at the present, use `sagnac serve {name}` without it."
        )
    if given.get("fixes") == "recorded":
        raise click.UsageError(f"{name} sends raw measurements, not fixes. Leave out --fixes recorded.")
    if idle := next((option for option in ("base", "rtk") if given.get(option)), None):
        raise click.UsageError(f"--{idle} has no effect with {name}, which makes this receiver the base.")


def plan_from(
    dialect: Dialect,
    device: str | None,
    to: tuple[Address, ...],
    speed: float | None = None,
    control: Address | None = None,
    caster: Listen | None = None,
    loop: bool = False,
    now: bool = False,
    state: str | None = None,
    web: str | None = None,
    tiles: str | None = None,
) -> Plan:
    """The plan that these options make, unless some rule each other out."""
    if dialect.format != "nmea" and (dialect.sentences or dialect.talker):
        raise click.UsageError("--sentences and --talker go with --format nmea.")
    if dialect.format not in ("nmea", "ubx", "rtcm3", "raw") and dialect.baud:
        raise click.UsageError("--baud goes with --format nmea, ubx, rtcm3 or raw.")
    if device and dialect.format not in ("nmea", "ubx"):
        raise click.UsageError("--device goes with --format nmea or ubx.")
    device = device or ("ublox-f9" if dialect.format == "ubx" else "mediatek")
    if dialect.format == "ubx" and not device.startswith("ublox"):
        raise click.UsageError("--format ubx needs --device ublox-m8 or ublox-f9.")
    if dialect.format == "raw" and now:
        raise click.UsageError("--format raw sends the bytes as they are, so --now cannot restamp them.")
    if dialect.format == "rtcm3":
        _refuse_rivals_of_rtcm(now)
    plan = Plan(
        to=to, dialect=dialect, device=device, speed=speed, loop=loop, state=state, control=control, caster=caster
    )
    return replace(plan, web=web_from(web, tiles), stamps="restamped" if now else "own")


NMEA_OPTIONS = (
    click.option(
        "--nmea",
        "nmea_version",
        type=click.Choice(VERSIONS),
        help="2.3 has only GP sentences; 4.0 suits gpsd. [default: 4.11, or as recorded]",
    ),
    click.option("--talker", type=Parsed("XX", _talker), help="Such as GP, in place of the usual or recorded one."),
    click.option(
        "--sentences", type=Parsed("LIST", _sentences), help="Such as RMC,GGA. [default: all but GNS, GBS and HDT]"
    ),
)
_dialect_options = bundled(
    "dialect",
    Dialect,
    click.option("--format", type=click.Choice(_FORMATS), default="nmea"),
    click.option(
        "--baud",
        type=click.IntRange(50, 100_000_000),
        metavar="N",
        help="Pace the bytes as a UART would, and thin out what does not fit.",
    ),
    *NMEA_OPTIONS,
)
output_options = bundled(
    "plan",
    plan_from,
    click.option(
        "--to",
        "-o",
        "--output",
        "to",
        multiple=True,
        type=DESTINATION,
        help="Where the output goes. May repeat. [default: - for replay, pty for serve]",
    ),
    click.option("--speed", type=Parsed("N|max", _speed), help="Times real time. [default: 1 to ports, else max]"),
    click.option(
        "--device",
        type=click.Choice(DEVICES),
        help="Whose commands it obeys; plain obeys none. [default: mediatek, or ublox-f9 with --format ubx]",
    ),
    _dialect_options,
    click.option("--control", type=Parsed("tcp:[HOST:]PORT", _control), help="Take commands there, as lines of JSON."),
    click.option(
        "--caster",
        type=Parsed("LISTEN", parse_listen),
        help="Be an NTRIP caster at [USER:PASSWORD@][HOST:]PORT, for a client to carry to the rover.",
    ),
    *WEB_OPTIONS,
    click.option("--now", is_flag=True, help="Restamp the output to the present."),
    click.option("--state", metavar="FILE", help="Battery-backed memory: read at the start, kept up to date."),
)
