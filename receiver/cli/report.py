"""`sagnac report`."""

import datetime
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from protocol.time.scales import calendar_time
from receiver.addresses import Address, DeviceError, paths_of
from receiver.cli import options
from receiver.cli.installing import how_to_install
from receiver.cli.survey import survey, survey_recorded
from receiver.display import report
from receiver.firmware.core import Firmware
from receiver.inputs.sources import open_source
from receiver.origins.origin import Needs
from receiver.origins.playback import Kind, Recorded, open_origin
from receiver.ports.files import OutputFile, refuse_overwriting
from receiver.relativity import experiment
from receiver.solver.rtk.modes import RtkMode

_EXAMPLES = """\b
Examples:
  sagnac report walk.ubx -o walk.html
  sagnac report station.crx.gz --nav station.rnx.gz -o station.html
"""


@click.command("report", cls=options.DiscreetCommand, epilog=_EXAMPLES)
@click.argument("address", metavar="INPUT", type=options.RECORDING)
@options.nav_option
@options.fixes_option
@options.base_option(options.RECORDING)
@options.base_at_option
@options.rtk_option
@options.systems_option
@options.date_option
@options.platform_option
@click.option("-o", "--output", required=True, type=options.OUTPUT_FILE, metavar="FILE.html")
def command(
    address: Address,
    nav: tuple[str, ...],
    fixes: Kind | None,
    base: Address | None,
    base_at: tuple[float, float, float] | None,
    rtk: RtkMode | None,
    systems: str,
    date: datetime.date | None,
    platform: str,
    output: str,
) -> None:
    """Write a page of plots about a capture, which opens with no network."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise DeviceError(f"the report needs plotly. Install it with {how_to_install('plotly')}.") from None
    settings = options.settings_from(date, systems, platform=platform, base_at=base_at, rtk=rtk)
    options.refuse_idle_base_options(address, base, settings, "--fixes recorded" * (fixes == "recorded"))
    refuse_overwriting([output], [*paths_of(address, *filter(None, [base])), *nav])
    with closing(OutputFile(output)) as file:
        source = open_source(address, options.tell, must_rewind=True)
        base_source = open_source(base, options.tell, must_rewind=True) if base else None
        origin = open_origin(source, settings, nav, True, options.warn, kind=fixes, reads_all=True, base=base_source)
        firmware, second_run, device = origin.firmware, None, None
        if isinstance(origin, Recorded):
            run = survey_recorded(origin, report.MOST_EPOCHS)
            counts = origin.reader.epochs, origin.reader.fixes
        else:
            run = survey(source, firmware, report.MOST_EPOCHS, offers_recorded=True)
            counts = firmware.account.epochs, firmware.account.fixes
            # The experiment needs no more of the base than its ephemerides.
            without = replace(settings, without=frozenset(["eccentricity"]), rtk="off")
            second = Firmware(without, firmware.known, firmware.base.source if firmware.base else None)
            second_run = survey(source, second, experiment.MOST_EPOCHS, offers_recorded=True)
            if firmware.cross_check.own_fixes():
                day = calendar_time(np.nanmin(run[0]["utc_s"])).date()
                own = Recorded(source, Firmware(replace(firmware.settings, day=day)), Needs())
                device, _ = survey_recorded(own, report.MOST_EPOCHS)
        page = report.render(Path(source.name).name, counts, origin.warnings(), run, second_run, device, get_plotlyjs())
        file.write(page.encode(errors="replace"))
    for warning in firmware.base_warnings:
        options.warn(f"{source.name}: {warning}")
    options.tell(f"{source.name}: {counts[0]} epochs, {counts[1]} fixes; wrote {output}")
