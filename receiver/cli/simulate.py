"""`sagnac simulate`."""

import datetime
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from protocol.errors import InputError
from receiver.cli import options
from receiver.cli.interrupts import on_interrupt
from receiver.cli.options import Parsed, between
from receiver.ports.files import OutputFile, refuse_overwriting
from receiver.simulator import limits
from receiver.simulator.bench import TRUTH_HEADER, Bench
from receiver.simulator.motion import Waypoint
from receiver.simulator.scenario import Scenario
from receiver.simulator.scenario_file import read_scenario

_EXAMPLES = """\b
Options override what a scenario says. The shipped scenarios are 1977, city, faults, flight,
leap-second and rollover.

\b
Examples:
  sagnac simulate --at -33.86,151.21,40 --duration 600 -o sydney.ubx
  sagnac simulate --route drive.gpx | sagnac replay - --to pty
  sagnac simulate --scenario city --truth city.csv -o city.ubx
"""


@click.command("simulate", epilog=_EXAMPLES)
@click.option("--at", type=options.PLACE, help="Stand here. Degrees, and metres above the ellipsoid.")
@click.option("--route", metavar="FILE", help="Move along this GPX, CSV or NMEA.")
@click.option("--route-speed", type=between("M/S", 0.01, 3000), help="On a route without times. [default: 13.9]")
@click.option(
    "--time",
    type=Parsed("ISO", limits.start_time),
    help="The start, in UTC. [default: the route's, or 2026-01-01T12:00]",
)
@click.option("--duration", type=between("SECONDS", 0.01, limits.MAX_DURATION_S), help="[default: the route's, or 300]")
@click.option(
    "--rate", type=between("HZ", limits.LEAST_RATE_HZ, limits.MAX_RATE_HZ), help="Epochs a second. [default: 1]"
)
@click.option("--systems", type=options.letters_from("GE"), help="G GPS, E Galileo. [default: GE]")
@click.option(
    "--seed",
    type=click.IntRange(0, limits.MAX_SEED),
    metavar="N",
    help="The same seed gives the same bytes. [default: 0]",
)
@click.option("--ideal", is_flag=True, help="Only the errors that the broadcast models remove.")
@options.nav_option
@click.option("--scenario", "scenario_name", metavar="FILE", help="A TOML file, or the name of a shipped scenario.")
@click.option("--truth", type=options.OUTPUT_FILE, help="Write the true track as CSV.")
@click.option("-o", "--output", default="-", type=options.OUTPUT_FILE, help="[default: standard output]")
def command(
    at: tuple[float, float, float] | None,
    route: str | None,
    route_speed: float | None,
    time: datetime.datetime | None,
    duration: float | None,
    rate: float | None,
    systems: str | None,
    seed: int | None,
    ideal: bool,
    nav: tuple[str, ...],
    scenario_name: str | None,
    truth: str | None,
    output: str,
) -> None:
    """Write the raw UBX that a tracking chip would have logged."""
    if (at and route) or not (at or route or scenario_name):
        raise click.UsageError("Give either --at or --route, or a --scenario.")
    if output == "-" and sys.stdout.isatty():
        raise click.UsageError("The output is binary. Give -o FILE, or pipe it into `sagnac replay -`.")
    scenario = read_scenario(scenario_name) if scenario_name else Scenario()
    if at or route:
        try:
            scenario = replace(scenario, waypoints=(Waypoint(*at),) if at else (), route=Path(route) if route else None)
        except InputError as error:
            raise click.BadParameter(str(error), param_hint="--at") from None
    chosen: dict[str, Any] = {
        "speed_m_s": route_speed,
        "time": time,
        "duration_s": duration,
        "rate_hz": rate,
        "systems": systems,
        "seed": seed,
    }
    chosen |= {"ideal": ideal or None, "nav": tuple(map(Path, nav)) or None}
    scenario = replace(scenario, **{name: value for name, value in chosen.items() if value is not None})
    inputs = [scenario.route, *scenario.nav, scenario_name if scenario_name and Path(scenario_name).is_file() else None]
    refuse_overwriting([output, *filter(None, [truth])], [str(path) for path in inputs if path])

    bench, is_stopping = Bench(scenario, options.warn), False

    def stop() -> bool:
        nonlocal is_stopping
        was_running, is_stopping = not is_stopping, True
        return was_running

    with on_interrupt(stop), ExitStack() as stack:
        capture = stack.enter_context(closing(OutputFile(output)))
        track = stack.enter_context(closing(OutputFile(truth, TRUTH_HEADER))) if truth else None
        for block in bench.blocks():
            if track:
                track.write(bench.truth(block))
            capture.write(block.data)
            if is_stopping:
                options.tell("interrupted: the capture ends early")
                break
