"""The output of `sagnac relativity` as tables and sentences, for when `--json` is not given."""

import math
import textwrap
from typing import Any

from receiver.relativity.figures import CAVEAT, Figure

_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100)


def figures_text(constants: list[Figure], effects: list[Figure]) -> str:
    """The two tables."""

    def distance(metres: float) -> str:
        if metres >= 1000:
            return f"{metres / 1000:.1f} km"
        return f"{metres:.1f} m" if metres >= 0.1 else f"{metres:.4f} m"

    lines = ["Constants", *(f"  {one.label:<52}{one.form.format(one.value)}" for one in constants)]
    lines += ["", "Range error after 24 hours without correction"]
    lines += [f"  {one.label:<52}{one.form}{distance(one.value)}" for one in effects]
    return "\n".join([*lines, "", _wrapped(CAVEAT)])


def compass_point(east_m: float, north_m: float) -> str:
    """A direction in words."""
    return _POINTS[round(math.degrees(math.atan2(east_m, north_m)) / 45) % 8]


def shift_text(name: str, shift: dict[str, float]) -> str:
    """How far and which way the fix moves without a correction."""
    east_m, north_m, up_m = shift["east_m"], shift["north_m"], shift["up_m"]
    point = compass_point(east_m, north_m)
    mean = f"{math.hypot(east_m, north_m):.1f} m {point} and {abs(up_m):.1f} m {'up' if up_m > 0 else 'down'}"
    term = name.replace("sagnac", "Sagnac")
    return f"Without the {term} term the fix moves by {shift['rms_m']:.1f} m RMS; on average {mean}."


def ratio_text(ratio: float | None, uncertainty: float | None, reason: str | None) -> str:
    """The experiment's result."""
    if ratio is None:
        return f"No ratio of measured to predicted eccentricity effect: {reason}."
    return f"Eccentricity effect, measured over predicted: {ratio:.3f} +/- {uncertainty:.3f}."


def receiver_clock_text(predicted_rate: float, rate: float | None, is_steered: bool) -> str:
    """A clock in orbit against the prediction."""
    predicted = f"Relativity predicts {predicted_rate * 1e12:+.1f}e-12 for the receiver's clock"
    if rate is None:
        return f"{predicted}, but it is steered to GPS time, and so shows nothing of that."
    return f"{predicted}. It runs at {rate * 1e12:+.1f}e-12, which includes its oscillator's own error."


def capture_text(found: dict[str, Any]) -> str:
    """What `--json` holds, as a table and some sentences."""
    heads = f"{'last':>8}{'least':>8}{'most':>8}"
    lines = [
        "What each term adds to the range, in metres",
        f"{'':9}{'eccentricity':>24}    {'Sagnac':>24}",
        f"satellite{heads}    {heads}",
    ]
    for entry in found["satellites"]:
        groups = (
            "".join(f"{entry[f'{name}{suffix}_m']:z8.2f}" for suffix in ("", "_min", "_max"))
            for name in ("eccentricity", "sagnac")
        )
        lines.append(f"{entry['satellite']:<9}{'    '.join(groups)}")
    if any(entry["satellite"][0] == "R" for entry in found["satellites"]):
        lines.append("GLONASS has the eccentricity term in its broadcast clock.")
    lines += ["", *(_wrapped(shift_text(name, shift)) for name, shift in found["fix_moves_without"].items()), ""]
    result = ratio_text(found["eccentricity_ratio"], found["eccentricity_ratio_uncertainty"], found["reason"])
    lines.append(_wrapped(result))
    if found["receiver_clock"]:
        lines.append(_wrapped(receiver_clock_text(**found["receiver_clock"])))
    if antenna := found["antenna"]:
        how = "estimated" if antenna["is_estimated"] else "given"
        lines.append(f"Antenna, {how}: {antenna['latitude']:.8f},{antenna['longitude']:.8f},{antenna['height_m']:.2f}")
    if found["clock_rate"] is not None:
        common = f"Satellite clocks against the receiver's: {found['clock_rate'] * 1e12:+.1f}e-12"
        lines.append(_wrapped(f"{common}, which includes the receiver's own drift."))
        rates = [(one["clock_rate"], one["satellite"]) for one in found["satellites"] if one["clock_rate"] is not None]
        rate, satellite = max(rates, key=lambda pair: abs(pair[0]))
        lines.append(f"The clock furthest from the others is {satellite}'s: {rate * 1e12:+.1f}e-12.")
    return "\n".join(lines)
