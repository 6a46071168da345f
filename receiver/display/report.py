"""The report: one HTML file that needs no network."""

import json
from html import escape
from pathlib import Path
from string import Template

import numpy as np

from protocol.time.scales import calendar_time
from receiver.display import plots
from receiver.display.device_fixes import DeviceFix
from receiver.display.relativity_text import ratio_text, shift_text
from receiver.firmware.core import Account
from receiver.firmware.sampling import Columns
from receiver.relativity.experiment import run_experiment, shifts_without

MOST_EPOCHS = 3000
"""A longer capture is sampled evenly, so that the page opens quickly."""

_TEMPLATE = Path(__file__).with_name("report.html")


def _section(title: str, notes: list[str], shown: list[plots.Plot], card_px: int) -> str:
    cards = "".join(
        f'<figure><h3>{escape(plot.title)}</h3><p>{escape(plot.note)}</p><div class="plot"></div></figure>'
        for plot in shown
    )
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f'<h2>{title}</h2>{paragraphs}<div class="cards" style="--card: {card_px}px">{cards}</div>'


def render(
    name: str,
    account: Account,
    warnings: list[str],
    run: tuple[Columns, Columns],
    run_without_eccentricity: tuple[Columns, Columns],
    device: list[DeviceFix],
    library: str,
) -> str:
    """The page. `library` is the source of plotly.js."""
    epochs, satellites = run
    outcome = run_experiment(*run_without_eccentricity)
    result = ratio_text(outcome.ratio, outcome.uncertainty, outcome.reason).replace("+/-", "±")
    shifts = [shift_text(*pair) for pair in shifts_without(epochs).items()]
    sections = [
        ("Position", [], plots.position_plots(epochs, device), 380),
        ("Satellites", [], plots.satellite_plots(epochs, satellites), 520),
        (
            "Relativity",
            shifts,
            [plots.eccentricity_plot(*run_without_eccentricity, outcome, result), plots.clock_rate_plot()],
            520,
        ),
    ]
    used = np.bincount(satellites["epoch"], satellites["used"])
    facts = {
        "Epochs": f"{account.epochs}",
        "Fixes": f"{account.fixes}",
        "Satellites in a fix, median": f"{np.median(used[used > 0]):.0f}",
        "Error estimate (95 %), median": f"{np.nanmedian(epochs['error_m']):.1f} m",
    }
    if outcome.ratio is not None:
        facts["Relativity, measured over predicted"] = f"{outcome.ratio:.3f} ± {outcome.uncertainty:.3f}"
    first, last = (calendar_time(round(pick(epochs["utc_s"]))) for pick in (np.nanmin, np.nanmax))
    sampled = f" The plots show {len(epochs['mode'])} evenly spaced epochs." * (len(epochs["mode"]) < account.epochs)
    data = [{"traces": plot.traces, "layout": plot.layout} for _, _, shown, _ in sections for plot in shown]
    return Template(_TEMPLATE.read_text()).substitute(
        name=escape(name),
        span=f"From {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC, after a hot start.{sampled}",
        facts="".join(f"<div><dt>{label}</dt><dd>{value}</dd></div>" for label, value in facts.items()),
        warnings="".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
        sections="\n".join(_section(*section) for section in sections),
        library=library,
        plots=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )
