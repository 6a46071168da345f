"""`sagnac report`."""

import datetime
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from protocol.time.scales import calendar_time
from receiver.addresses import Address, DeviceError, paths_of
from receiver.cli import options
from receiver.cli.survey import survey, survey_recorded
from receiver.display import report
from receiver.firmware.core import Firmware
from receiver.inputs.sources import open_source
from receiver.origins.origin import Needs
from receiver.origins.playback import Kind, Recorded, open_origin
from receiver.ports.files import OutputFile, refuse_overwriting
from receiver.relativity import experiment

_EXAMPLES = """\b
Examples:
  sagnac report walk.ubx -o walk.html
  sagnac report station.crx.gz --nav station.rnx.gz -o station.html
"""


@click.command("report", epilog=_EXAMPLES)
@click.argument("address", metavar="INPUT", type=options.RECORDING)
@options.nav_option
@options.fixes_option
@options.systems_option
@options.date_option
@options.platform_option
@click.option("-o", "--output", required=True, type=options.OUTPUT_FILE, metavar="FILE.html")
def command(
    address: Address,
    nav: tuple[str, ...],
    fixes: Kind | None,
    systems: str,
    date: datetime.date | None,
    platform: str,
    output: str,
) -> None:
    """Write a page of plots about a capture, which opens with no network."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise DeviceError(
            f"the report needs plotly. Install it with `{sys.executable} -m pip install plotly`."
        ) from None
    refuse_overwriting([output], [*paths_of(address), *nav])
    with closing(OutputFile(output)) as file:
        source = open_source(address, options.tell, must_rewind=True)
        settings = options.settings_from(date, systems, platform=platform)
        origin = open_origin(source, settings, nav, True, options.warn, kind=fixes, reads_all=True)
        firmware, second_run, device = origin.firmware, None, None
        if isinstance(origin, Recorded):
            run = survey_recorded(origin, report.MOST_EPOCHS)
            counts = origin.reader.epochs, origin.reader.fixes
        else:
            run = survey(source, firmware, report.MOST_EPOCHS)
            counts = firmware.account.epochs, firmware.account.fixes
            second = Firmware(replace(firmware.settings, without=frozenset(["eccentricity"])), firmware.known)
            second_run = survey(source, second, experiment.MOST_EPOCHS)
            if firmware.cross_check.own_fixes():
                day = calendar_time(np.nanmin(run[0]["utc_s"])).date()
                own = Recorded(source, Firmware(replace(firmware.settings, day=day)), Needs())
                device, _ = survey_recorded(own, report.MOST_EPOCHS)
        page = report.render(Path(source.name).name, counts, origin.warnings(), run, second_run, device, get_plotlyjs())
        file.write(page.encode(errors="replace"))
    options.tell(f"{source.name}: {counts[0]} epochs, {counts[1]} fixes; wrote {output}")
