"""Integer least squares by the LAMBDA method (Teunissen 1995): decorrelation, then a search.

The loops work on lists, which for some twenty unknowns are several times as quick as NumPy.
"""

import math

import numpy as np

from protocol.arrays import Floats
from protocol.lean import lean_record

# A swap has to shrink a conditional variance by this share, so that rounding cannot keep the reduction going.
_SWAP_GAIN = 0.99
_MOST_NODES = 20_000


@lean_record
class Decorrelated:
    """Ambiguities after the Z-transformation. Their covariance is `lower` times `variance` times its transpose."""

    transform: Floats
    lower: list[list[float]]
    variance: list[float]
    """Of each, given those before it."""

    def success_rate(self, factor: float = 1.0) -> float:
        """That of bootstrapping, a lower bound for the search's, with the variances times a factor."""
        return math.prod(math.erf(1 / math.sqrt(8 * factor * variance)) for variance in self.variance)


@lean_record
class Candidates:
    """The best integers, with their squared distance from the float ambiguities and that of the second best."""

    integers: Floats
    best: float
    second: float


def decorrelate(covariance: Floats) -> Decorrelated:
    """Integer Gauss transformations and swaps of neighbours, until the best determined unknowns come first."""
    order = covariance.diagonal().argsort()
    root = np.linalg.cholesky(covariance.take(order, 0).take(order, 1))
    lower, variance = (root / root.diagonal()).tolist(), (root.diagonal() ** 2).tolist()
    transform, size, place = np.eye(len(order))[order].tolist(), len(order), 0
    while place < size - 1:
        row, after = lower[place + 1], place + 1
        link = row[place] - round(row[place])
        swapped = variance[after] + link * link * variance[place]
        if swapped >= _SWAP_GAIN * variance[place]:
            place += 1
            continue
        for column in range(place, -1, -1):
            if times := round(row[column]):
                row[: column + 1] = [own - times * other for own, other in zip(row, lower[column][: column + 1])]  # noqa: B905
                transform[after] = [own - times * other for own, other in zip(transform[after], transform[column])]  # noqa: B905
        new_link, share = link * variance[place] / swapped, variance[after] / swapped
        variance[place], variance[after] = swapped, variance[place] * share
        transform[place], transform[after] = transform[after], transform[place]
        lower[place][:place], row[:place], row[place] = row[:place], lower[place][:place], new_link
        for later in lower[after + 1 :]:
            first, second = later[place], later[after]
            later[place], later[after] = new_link * first + share * second, first - link * second
        place = max(place - 1, 0)
    return Decorrelated(np.array(transform), lower, variance)


def search(ambiguities: Floats, problem: Decorrelated) -> Candidates | None:
    """The two nearest integer vectors, depth first in a shrinking ellipsoid. None if that takes too long."""
    whole = np.round(ambiguities)
    target, size = (problem.transform @ (ambiguities - whole)).tolist(), len(ambiguities)
    found: list[tuple[float, list[int]]] = [(math.inf, []), (math.inf, [])]
    chosen, residuals, nodes = [0] * size, [0.0] * size, 0

    def descend(level: int, distance: float) -> None:
        nonlocal nodes
        centre = target[level] - sum(map(float.__mul__, problem.lower[level][:level], residuals))
        integer = round(centre)
        step = 1 if centre > integer else -1
        # Outward from the nearest integer, to either side in turn.
        while (total := distance + (centre - integer) ** 2 / problem.variance[level]) < found[1][0]:
            if (nodes := nodes + 1) > _MOST_NODES:
                return
            chosen[level], residuals[level] = integer, centre - integer
            if level + 1 < size:
                descend(level + 1, total)
            else:
                found[:] = sorted([found[0], (total, chosen.copy())])
            integer, step = integer + step, -step - (1 if step > 0 else -1)

    descend(0, 0.0)
    if nodes > _MOST_NODES:
        return None
    return Candidates(whole + np.round(np.linalg.solve(problem.transform, found[0][1])), found[0][0], found[1][0])
