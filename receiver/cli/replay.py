"""`sagnac replay`."""

from dataclasses import replace

import click

from receiver.addresses import Address, paths_of
from receiver.cli import options
from receiver.cli.output import output_options, warn_of_likely_slips
from receiver.cli.running import run_device
from receiver.device.assembly import Plan
from receiver.firmware.core import Settings
from receiver.inputs.boot import DOWNLOAD, boot
from receiver.inputs.sources import Source, open_source
from receiver.origins.origin import Origin
from receiver.origins.playback import Kind, open_origin
from receiver.ports.files import refuse_overwriting

_EXAMPLES = """\b
INPUT is a path, -, serial:DEVICE[@BAUD], tcp:HOST:PORT or ntrip[s]://[USER[:PASSWORD]@]HOST[:PORT]/MOUNT.
Its format is told from its content.
DEST is -, a path, pty[:LINK], serial:DEVICE[@BAUD], tcp:[HOST:]PORT or udp:HOST:PORT.

\b
Examples:
  sagnac replay walk.ubx --start hot --format gpx --to walk.gpx
  sagnac replay station.crx.gz --nav station.rnx.gz --format csv
  sagnac replay walk.ubx --web
  sagnac replay rover.ubx --base base.rtcm3 --format csv
  sagnac replay walk.ubx --to pty:/tmp/gps --loop --now
  sagnac replay serial:/dev/ttyACM0@115200 --to tcp:10110 --state memory.json
"""


@click.command("replay", cls=options.DiscreetCommand, epilog=_EXAMPLES)
@click.argument("address", metavar="INPUT", type=options.ANY_INPUT)
@options.nav_option
@click.option(
    "--start",
    type=click.Choice(["cold", "hot"]),
    default="cold",
    help="Hot reads the first ephemerides ahead. [default: cold]",
)
@options.fixes_option
@options.new_checksums_option
@options.base_option(options.ANY_INPUT)
@options.base_at_option
@options.rtk_option
@options.firmware_options
@click.option("--loop", is_flag=True, help="Play again and again, with time moving forward.")
@output_options
def command(
    address: Address,
    nav: tuple[str, ...],
    start: str,
    fixes: Kind | None,
    base: Address | None,
    settings: Settings,
    plan: Plan,
) -> None:
    """Play a log or a live receiver: fixes computed from its raw data, or its own."""
    plan = plan if plan.to or plan.web else replace(plan, to=(Address("-"),))
    warn_of_likely_slips(plan, has_no_end=plan.loop)
    is_hot = start == "hot"
    if address.is_live and (is_hot or plan.loop):
        raise click.UsageError(
            "--start hot and --loop need a recording. For a quick start on a live input, use --state or --nav."
        )
    rival = "--format raw" if plan.dialect.format == "raw" else "--fixes recorded" * (fixes == "recorded")
    options.refuse_idle_base_options(address, base, settings, rival)
    inputs = [*paths_of(address, *filter(None, [base])), *nav]
    refuse_overwriting([*paths_of(*plan.to), *filter(None, [plan.state])], inputs)

    def opened() -> Origin:
        source = open_source(address, options.tell, must_rewind=is_hot or plan.loop or DOWNLOAD in nav)
        return open_log(source, nav, is_hot, fixes, base, settings, plan)

    run_device(opened, plan)


def open_log(
    source: Source,
    nav: tuple[str, ...],
    is_hot: bool,
    fixes: Kind | None,
    base: Address | None,
    settings: Settings,
    plan: Plan,
) -> Origin:
    """The origin that makes of a log what the plan is to send."""
    if plan.dialect.format == "raw":
        # Imported here, to keep the usual start quick.
        from receiver.origins.verbatim import VerbatimOrigin

        return VerbatimOrigin(source, settings, plan.dialect.baud, options.warn)
    if plan.dialect.format == "rtcm3":
        from receiver.origins.stations import LoggedStation

        return LoggedStation(source, boot(source, settings, nav, is_hot, options.warn), plan.needs)
    must_rewind = is_hot or plan.loop or bool((plan.control or plan.web) and source.can_rewind)
    base_source = open_source(base, options.tell, must_rewind) if base else None
    return open_origin(
        source,
        settings,
        nav,
        is_hot,
        options.warn,
        plan.needs,
        fixes,
        base=base_source,
        casts_base=bool(plan.caster),
    )
