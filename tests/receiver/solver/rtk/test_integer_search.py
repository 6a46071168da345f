import itertools

import numpy as np
import pytest

from receiver.solver.rtk.integer_search import decorrelate, search


def problem(seed, size):
    """Ambiguities as a short span of phase leaves them: three directions are wide open."""
    random = np.random.default_rng(seed)
    geometry = random.normal(size=(size, 3))
    return random.normal(size=size) * 1000, 0.3 * geometry @ geometry.T + 0.01 * np.eye(size)


@pytest.mark.parametrize("seed", range(10))
def test_the_search_finds_the_two_integer_vectors_that_trying_all_does(seed):
    floats, covariance = problem(seed, 5)
    tried = np.round(floats) + np.array(list(itertools.product(range(-5, 6), repeat=5)))
    distances = np.vecdot((tried - floats) @ np.linalg.inv(covariance), tried - floats)
    found = search(floats, decorrelate(covariance))
    assert found.integers.tolist() == tried[distances.argmin()].tolist()
    assert [found.best, found.second] == pytest.approx(np.sort(distances)[:2])


def test_decorrelation_keeps_integers_whole_and_raises_the_success_rate_to_that_of_trials():
    _, covariance = problem(1, 8)
    done = decorrelate(covariance)
    lower = np.array(done.lower)
    assert abs(np.linalg.det(done.transform)) == pytest.approx(1)
    assert done.transform @ covariance @ done.transform.T == pytest.approx(lower * done.variance @ lower.T)
    trials = np.random.default_rng(2).multivariate_normal(np.zeros(8), covariance, 400)
    share = np.mean([not search(floats, done).integers.any() for floats in trials])
    assert done.success_rate() - 0.05 < share < done.success_rate() + 0.15
