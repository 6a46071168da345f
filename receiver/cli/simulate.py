"""`sagnac simulate`."""

import sys
from contextlib import ExitStack, closing

import click

from receiver.cli import options
from receiver.cli.interrupts import on_interrupt
from receiver.cli.scenario import files_of, scenario_options
from receiver.ports.files import OutputFile, refuse_overwriting
from receiver.simulator.bench import TRUTH_HEADER, Bench
from receiver.simulator.scenario import Scenario

_EXAMPLES = """\b
Options override what a scenario says. The shipped scenarios are 1977, city, faults, flight,
leap-second, orbit and rollover.

\b
Examples:
  sagnac simulate --at -33.86,151.21,40 --duration 600 -o sydney.ubx
  sagnac simulate --route drive.gpx | sagnac replay - --to pty
  sagnac simulate --scenario city --truth city.csv -o city.ubx
"""


@click.command("simulate", epilog=_EXAMPLES)
@scenario_options
@click.option("--truth", type=options.OUTPUT_FILE, help="Write the true track as CSV.")
@click.option("-o", "--output", default="-", type=options.OUTPUT_FILE, help="[default: standard output]")
def command(scenario: Scenario, truth: str | None, output: str) -> None:
    """Write the raw UBX that a tracking chip would have logged."""
    if output == "-" and sys.stdout.isatty():
        raise click.UsageError("The output is binary. Give -o FILE, or pipe it into `sagnac replay -`.")
    refuse_overwriting([output, *filter(None, [truth])], files_of(scenario))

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
