"""A Kalman filter whose unknowns come and go."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from protocol.arrays import Floats, Ints


class States:
    """The estimates and the covariance of unknowns that are known by keys."""

    def __init__(self) -> None:
        self._places: dict[Hashable, int] = {}
        self.value, self.covariance = np.zeros(0), np.zeros((0, 0))

    def __contains__(self, key: Hashable) -> bool:
        return key in self._places

    def places(self, keys: Iterable[Hashable]) -> Ints:
        """Where some unknowns stand in `value`."""
        return np.array([self._places[key] for key in keys], int)

    def keep(self, keys: Iterable[Hashable]) -> None:
        """Marginalise all others out."""
        kept = [key for key in keys if key in self._places]
        places = self.places(kept)
        self.value, self.covariance = self.value[places], self.covariance.take(places, 0).take(places, 1)
        self._places = {key: place for place, key in enumerate(kept)}

    def add(self, keys: Sequence[Hashable], value: Floats, variance: Floats, design: Floats | None = None) -> None:
        """New unknowns, whose errors are `design` times those of the old ones, plus their own of this variance."""
        old, size = len(self.value), len(self.value) + len(keys)
        if not keys:
            return
        covariance = np.zeros((size, size))
        covariance[:old, :old], covariance[old:, old:] = self.covariance, np.diag(variance)
        if design is not None:
            shared = design @ self.covariance
            covariance[old:, :old], covariance[:old, old:] = shared, shared.T
            covariance[old:, old:] += shared @ design.T
        self.value, self.covariance = np.append(self.value, value), covariance
        self._places.update(zip(keys, range(old, size), strict=True))

    def disturb(self, places: Ints, variance: Floats | float) -> None:
        """Add process noise."""
        self.covariance[places, places] += variance

    def fade(self, places: Ints, kept: float) -> None:
        """Move on unknowns that are first-order Gauss-Markov processes of variance 1."""
        self.value[places] *= kept
        self.covariance[places] *= kept
        self.covariance[:, places] *= kept
        self.disturb(places, 1 - kept**2)

    def update(self, shared: Floats, spread: Floats, innovation: Floats) -> None:
        """The measurement update. `shared` is the design times the covariance, and `spread` the innovation's."""
        gain = np.linalg.solve(spread, shared).T
        covariance = self.covariance - gain @ shared
        self.value, self.covariance = self.value + gain @ innovation, (covariance + covariance.T) / 2
