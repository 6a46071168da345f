"""The options that say what to simulate, which `simulate` and `serve` share."""

import datetime
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from protocol.errors import InputError
from receiver.cli import options, units
from receiver.cli.options import Parsed, between
from receiver.routes import spelling
from receiver.routes.waypoints import MAX_SPEED_M_S, Waypoint
from receiver.simulator import limits
from receiver.simulator.scenario import Scenario
from receiver.simulator.scenario_file import read_scenario

_LEAST_SPEED_M_S = 0.01
# The Jardin du Luxembourg, near the Sorbonne, where Georges Sagnac turned his interferometer.
_PLACE_TO_START_FROM = "48.8462, 2.3372, 90"


def _route_speed_m_s(text: str) -> float:
    if not _LEAST_SPEED_M_S <= (speed_m_s := spelling.speed_m_s(text)) <= MAX_SPEED_M_S:
        raise ValueError(f"{text!r} should be from {_LEAST_SPEED_M_S} to {MAX_SPEED_M_S} m/s")
    return speed_m_s


def scenario_from(
    at: tuple[float, float, float] | None,
    route: str | None,
    route_speed: float | None,
    track: str | None,
    time: datetime.datetime | None,
    duration: float | None,
    rate: float | None,
    systems: str | None,
    seed: int | None,
    ideal: bool,
    nav: tuple[str, ...],
    scenario_name: str | None,
) -> Scenario:
    """The scenario that these options make."""
    if not (at or route or scenario_name) and click.get_current_context().params.get("web") is not None:
        at = options.PLACE(_PLACE_TO_START_FROM)
    if (at and route) or not (at or route or scenario_name):
        raise click.UsageError("Give either --at or --route, or a --scenario.")
    scenario = read_scenario(scenario_name) if scenario_name else Scenario()
    if at or route:
        path = Path(route) if route else None
        try:
            scenario = replace(scenario, waypoints=(Waypoint(*at),) if at else (), route=path, track=None, orbit=None)
        except InputError as error:
            raise click.BadParameter(str(error), param_hint="--at") from None
    if track is not None and not scenario.route:
        raise click.UsageError("--track chooses among the tracks of a file. Give --route too.")
    if route_speed is not None and not scenario.route and len(scenario.waypoints) < 2:
        cause = "with --at, which stands still" if at else f"on {scenario.name}, which has no route"
        options.warn(f"--route-speed has no effect {cause}. To move, give --route FILE.")
    chosen: dict[str, Any] = {
        "speed_m_s": route_speed,
        "overrides_times": route_speed is not None or None,
        "track": track,
        "time": time,
        "duration_s": duration,
        "rate_hz": rate,
        "systems": systems,
        "seed": seed,
        "ideal": ideal or None,
        "nav": tuple(map(Path, nav)) or None,
    }
    return replace(scenario, **{name: value for name, value in chosen.items() if value is not None})


def files_of(scenario: Scenario) -> list[str]:
    """Those that it reads, and that no output may replace."""
    return [str(path) for path in (scenario.route, *scenario.nav, Path(scenario.name)) if path and path.is_file()]


DURATION = between("SECONDS", 0.01, limits.MAX_DURATION_S, units.duration_s, "90, 10m, 1h30m or 1:30:00")
route_speed_option = click.option(
    "--route-speed",
    type=Parsed("SPEED", _route_speed_m_s),
    help="In m/s, or with kn, km/h or mph. Overrides the route's times. [default: those, or 13.9]",
)
track_option = click.option("--track", metavar="NAME|N", help="Follow this one of the route file's tracks.")
rate_option = click.option(
    "--rate",
    type=between("HZ", limits.LEAST_RATE_HZ, limits.MAX_RATE_HZ, units.rate_hz, "5 or 5Hz"),
    help="Epochs a second. [default: 1]",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, limits.MAX_SEED),
    metavar="N",
    help="The same seed gives the same bytes. [default: 0]",
)
ideal_option = click.option("--ideal", is_flag=True, help="Only the errors that the broadcast models remove.")
scenario_options = options.bundled(
    "scenario",
    scenario_from,
    click.option(
        "--at", type=options.PLACE, help='Stand here: "47.37, 8.54" at sea level, or add metres above the ellipsoid.'
    ),
    click.option("--route", metavar="FILE", help="Move along this GPX, KML, KMZ, GeoJSON, TCX, FIT, IGC, CSV or log."),
    route_speed_option,
    track_option,
    click.option(
        "--time",
        type=Parsed("ISO", limits.start_time),
        help="The start, in UTC. [default: now for serve; else the route's, or 2026-01-01T12:00]",
    ),
    click.option(
        "--duration",
        type=DURATION,
        help="Or as 10m or 1h30m. [default: no end for serve; else the route's, or 300]",
    ),
    rate_option,
    click.option("--systems", type=options.letters_from("GE"), help="G GPS, E Galileo. [default: GE]"),
    seed_option,
    ideal_option,
    options.nav_option,
    click.option("--scenario", "scenario_name", metavar="FILE", help="A TOML file, or the name of a shipped scenario."),
)
