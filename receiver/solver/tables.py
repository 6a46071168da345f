"""Moving along the epochs of a table, within a block and from one block to the next."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.records.systems import SATELLITE_NAMES

Tables = TypeVar("Tables")
_ONES = np.ones(len(SATELLITE_NAMES))


def take_epochs(tables: Tables, rows: Ints) -> Tables:
    """Some epochs of a dataclass of tables. Its arrays of one dimension belong to the satellites, and stay."""
    fields = vars(tables).items()
    return replace(tables, **{name: table[..., rows, :] for name, table in fields if table.ndim > 1})  # type: ignore[type-var]


def put_epochs(tables: Any, rows: Ints, part: Any) -> None:
    """The inverse of `take_epochs`, in place."""
    for name, table in vars(tables).items():
        if table.ndim > 1:
            table[..., rows, :] = getattr(part, name)


def sum_by_epoch(table: Floats | Bools) -> Floats:
    """Each epoch's sum. For rows this short, a matrix product is several times quicker than `sum`."""
    total: Floats = table.reshape(-1, table.shape[-1]) @ _ONES[: table.shape[-1]]
    return total.reshape(*table.shape[:-1], 1)


def median_by_epoch(values: Floats) -> Floats:
    """Each epoch's median, leaving out NaN; NaN where there is nothing else."""
    middle = np.maximum((values == values).sum(axis=1) - 1, 0) // 2
    return np.sort(values)[np.arange(len(values)), middle, None]


def is_near_median(values: Floats, reach: float) -> Bools:
    """Which values lie within `reach` of their epoch's median."""
    if not np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None) >= reach:
        is_present: Bools = values == values
        return is_present
    return np.abs(values - median_by_epoch(values)) < reach


def recur(factor: Floats, term: Floats, before: Floats) -> Floats:
    """x[k] = factor[k] * x[k - 1] + term[k] down the epochs, where x[-1] is `before`.

    The epochs are cut into runs that advance side by side, so each loop is as long as the root of their number.
    """
    epochs = term.shape[-2]
    if epochs == 1:
        return factor * before + term
    run = math.isqrt(epochs - 1) + 1
    runs = -(-epochs // run)

    def folded(table: Floats) -> Floats:
        """Axes: place in the run, those in front, run, satellite. Each step then works on unbroken memory."""
        padded = np.zeros((*table.shape[:-2], runs * run, table.shape[-1]))
        padded[..., :epochs, :] = table
        return np.moveaxis(padded.reshape(*table.shape[:-2], runs, run, -1), -2, 0).copy()

    factors, value = folded(factor), folded(term)
    product, ending = factors[0].copy(), value[0].copy()
    for step in range(1, run):
        product *= factors[step]
        ending *= factors[step]
        ending += value[step]
    # Where each run would end from nothing, and how much of its start is left by then, give the true starts.
    last = np.empty_like(ending)
    last[..., 0, :] = before[..., 0, :]
    for index in range(1, runs):
        last[..., index, :] = last[..., index - 1, :] * product[..., index - 1, :] + ending[..., index - 1, :]
    for step in range(run):
        value[step] += factors[step] * last
        last = value[step]
    return np.moveaxis(value, 0, -2).reshape(*term.shape[:-2], runs * run, -1)[..., :epochs, :]


class Carry:
    """The last epoch of named tables, kept for the next block. It makes the result independent of the cut."""

    def __init__(self) -> None:
        self._last: dict[str, Floats] = {}

    def previous(self, name: str, table: Floats, satellites: Ints | None = None) -> Floats:
        """The table one epoch earlier; NaN where nothing came before."""
        shifted = np.concatenate([self._recall(name, table, satellites), table[..., :-1, :]], axis=-2)
        self._keep(name, table, satellites)
        return shifted

    def change(self, name: str, table: Floats, satellites: Ints | None = None) -> Floats:
        """The table less its previous epoch."""
        return table - self.previous(name, table, satellites)

    def recur(self, name: str, factor: Floats, term: Floats, satellites: Ints | None = None) -> Floats:
        """`recur`, taken up where the last block left it."""
        before = self._recall(name, term, satellites)
        table = recur(factor, term, np.where(before == before, before, 0))
        self._keep(name, table, satellites)
        return table

    def latest(self, name: str, table: Floats, is_set: Bools) -> Floats:
        """For each epoch, a one-column table as it was at the last epoch that `is_set`."""
        row = np.maximum.accumulate(np.where(is_set[:, 0], np.arange(1, len(is_set) + 1), 0))
        filled = np.concatenate([self._recall(name, table, None), table], axis=-2)[..., row, :]
        self._keep(name, filled, None)
        return filled

    def _recall(self, name: str, table: Floats, satellites: Ints | None) -> Floats:
        if name not in self._last:
            return np.full((*table.shape[:-2], 1, table.shape[-1]), np.nan)
        return self._last[name] if satellites is None else self._last[name][..., satellites]

    def _keep(self, name: str, table: Floats, satellites: Ints | None) -> None:
        if satellites is None:
            self._last[name] = table[..., -1:, :].copy()
        else:
            self._last[name] = np.full((*table.shape[:-2], 1, len(SATELLITE_NAMES)), np.nan)
            self._last[name][..., satellites] = table[..., -1:, :]
