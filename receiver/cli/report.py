"""`sagnac report`."""

import datetime
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click

from receiver.addresses import Address, DeviceError, paths_of
from receiver.cli import options
from receiver.cli.survey import survey
from receiver.display import report
from receiver.display.device_fixes import device_fixes
from receiver.firmware.core import Firmware
from receiver.inputs.boot import boot
from receiver.inputs.sources import blamed_on, open_source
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
@options.systems_option
@options.date_option
@click.option("-o", "--output", required=True, metavar="FILE.html")
def command(address: Address, nav: tuple[str, ...], systems: str, date: datetime.date | None, output: str) -> None:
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
        firmware = boot(source, options.settings_from(date, systems), nav, is_hot=True, warn=options.warn)
        run = survey(source, firmware, report.MOST_EPOCHS)
        second = Firmware(replace(firmware.settings, without=frozenset(["eccentricity"])), firmware.known)
        second_run = survey(source, second, experiment.MOST_EPOCHS)
        with blamed_on(source):
            device = device_fixes(source.pieces(), report.MOST_EPOCHS)
        warnings = source.warnings + firmware.warnings
        page = report.render(
            Path(source.name).name, firmware.account, warnings, run, second_run, device, get_plotlyjs()
        )
        file.write(page.encode(errors="replace"))
    options.tell(f"{source.name}: {firmware.account.epochs} epochs, {firmware.account.fixes} fixes; wrote {output}")
