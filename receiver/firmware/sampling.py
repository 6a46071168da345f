"""An even sample of a run, of bounded size however long the capture is."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import Bools
from protocol.records.fixes import NO_FIX, UNKNOWN_TIME, Differential, FixBlock
from protocol.time.scales import NS
from receiver.pipeline import Solution

Columns = dict[str, NDArray[Any]]
"""Arrays by name, with an entry each on their last axis."""


def select(columns: Columns, rows: Bools) -> Columns:
    """Some entries of each array."""
    return {name: column[..., rows] for name, column in columns.items()}


def sample(solutions: Iterable[Solution | FixBlock], most_epochs: int) -> tuple[Columns, Columns]:
    """Every so many epochs: columns about each epoch, and about each satellite tracked in it.

    A satellite's `epoch` is the place of its epoch in the first set of columns.
    """
    stride, seen, kept = 1, 0, 0
    parts: list[tuple[Columns, Columns]] = []
    for solution in solutions:
        numbers = seen + np.arange(len(solution if isinstance(solution, FixBlock) else solution.fixes))
        seen += len(numbers)
        parts.append(_thinned(_columns(solution, numbers), stride))
        kept += len(parts[-1][0]["number"])
        while kept > most_epochs:
            stride *= 2
            parts = [_thinned(_joined(parts), stride)]
            kept = len(parts[0][0]["number"])
    epochs, satellites = _joined(parts) if parts else ({}, {})
    if parts:
        satellites["epoch"] = np.searchsorted(epochs["number"], satellites["number"])
    return epochs, satellites


def _thinned(part: tuple[Columns, Columns], stride: int) -> tuple[Columns, Columns]:
    epochs, satellites = (select(columns, columns["number"] % stride == 0) for columns in part)
    return epochs, satellites


def _joined(parts: list[tuple[Columns, Columns]]) -> tuple[Columns, Columns]:
    epochs, satellites = (
        {name: np.concatenate([one[name] for one in side], axis=-1) for name in side[0]}
        for side in zip(*parts, strict=True)
    )
    return epochs, satellites


def _columns(solved: Solution | FixBlock, numbers: NDArray[Any]) -> tuple[Columns, Columns]:
    """A block's columns. Recorded fixes have no solution behind them, and so lack the solver's columns."""
    fixes = solved if isinstance(solved, FixBlock) else solved.fixes
    sky, has_fix = fixes.sky, fixes.mode != NO_FIX
    differential = fixes.differential or Differential.unknown(sky)
    epochs: Columns = {
        "number": numbers,
        "utc_s": np.where(fixes.utc_ns == UNKNOWN_TIME, np.nan, fixes.utc_ns / NS),
        "mode": fixes.mode,
        "quality": fixes.quality,
        "is_corrected": fixes.is_corrected,
        "age_s": differential.age_s,
        "baseline_m": differential.length_m,
        "latitude_deg": fixes.latitude_deg,
        "longitude_deg": fixes.longitude_deg,
        "height_m": fixes.height_m,
        "altitude_m": fixes.altitude_m,
        "speed_m_s": fixes.speed_m_s,
        "error_m": fixes.horizontal_bound_m,
        "satellite_count": fixes.satellite_count,
    }
    cn0_dbhz = np.where(sky.used, 0.0, -1.0)
    np.maximum.at(cn0_dbhz, (sky.signal_epoch, sky.signal_column), np.nan_to_num(sky.cn0_dbhz))
    row, column = cells = np.nonzero(cn0_dbhz >= 0)
    satellites: Columns = {
        "number": numbers[row],
        "satellite": sky.satellites[column],
        "cn0_dbhz": cn0_dbhz[cells],
        "azimuth_deg": sky.azimuth_deg[cells],
        "elevation_deg": sky.elevation_deg[cells],
        "used": sky.used[cells],
        "excluded": sky.excluded[cells],
    }
    if isinstance(solved, Solution):
        epochs |= {
            "time_s": solved.time_s,
            "position_m": np.where(has_fix, solved.position_m[..., 0], np.nan),
            "velocity_m_s": fixes.velocity_m_s,
            "clock_m": solved.clock_m[:, 0],
            "shifts_m": np.where(has_fix, list(fixes.corrections_m.values()), np.nan),
        }
        satellites |= {
            "weight": solved.track.weight[cells],
            "residual_m": np.where(has_fix[row], solved.residual_m[cells], np.nan),
            "direction": solved.equations.direction[:, row, column],
            "corrections_m": solved.equations.corrections_m[:, row, column],
        }
    return epochs, satellites
