"""Real pairs, spoilt in seeded ways. No fix may then be fixed wrongly."""

import gzip
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from protocol.records.batch import Batch
from protocol.records.fixes import DIFFERENTIAL, RTK_FIXED, RTK_FLOAT, STANDALONE
from protocol.records.measurements import Measurements
from protocol.records.stations import BaseEpoch, Station
from protocol.records.systems import CODES, FREQUENCY_HZ, SLOTS, SPEED_OF_LIGHT_M_S
from protocol.time.scales import NS
from receiver.ephemerides.satellites import satellite_states
from receiver.models import geodesy
from receiver.pipeline import Pipeline
from receiver.solver.rtk.differences import modelled_m
from tests import rig
from tools import pairs

EPOCHS = 100


@cache
def loaded(name):
    """The rover's times and measurements, all navigation records, and the base's epochs."""
    rig.real("../pairs/references.toml")
    entry = pairs.references()[name]
    rover, base = (rig.decoded(gzip.decompress((pairs.PAIRS / entry[side]).read_bytes())) for side in ("rover", "base"))
    station, starts = Station(1, tuple(entry["base_at"])), base[2].epoch.searchsorted(np.arange(len(base[1]) + 1))
    epochs = [BaseEpoch(at, station, base[2].take(slice(*starts[row : row + 2]))) for row, at in enumerate(base[1])]
    return np.array(rover[1]), rover[2], rover[3] + base[3], epochs


def solved(name, first=0, spoil=lambda rover, base: (rover, base), late_s=0, pieces=1):
    times_ns, measured, records, base = loaded(name)
    times_ns = times_ns[first : first + EPOCHS]
    rover = measured.take(np.flatnonzero((measured.epoch >= first) & (measured.epoch < first + EPOCHS)))
    rover.epoch[:] -= first
    rover, base = spoil(rover, [one for one in base if times_ns[0] - 30 * NS < one.time_ns < times_ns[-1] + NS])
    corrections, pipeline, blocks = [[] for _ in range(EPOCHS + 1)], Pipeline(), []
    for epoch in base:
        corrections[times_ns.searchsorted(epoch.time_ns + (late_s - 0.03) * NS)].append(epoch)
    for record in records:
        pipeline.store.preload(record)
    for rows in np.array_split(np.arange(EPOCHS), pieces):
        part = rover.take(np.flatnonzero(np.isin(rover.epoch, rows)))
        part.epoch[:] -= rows[0]
        batch = Batch(times_ns[rows].tolist(), [part])
        blocks += [one.fixes for one in pipeline.process(batch, corrections[rows[0] : rows[-1] + 1])]

    def column(field):
        return np.concatenate([getattr(block, field) for block in blocks])

    place_m = geodesy.to_ecef(*np.radians([column("latitude_deg"), column("longitude_deg")]), np.full(EPOCHS, 0.0))
    return column("quality"), place_m, column("horizontal_bound_m")


@cache
def sound(name, first):
    """The unspoilt fixes, which `test_real_pairs` holds against the reference."""
    quality, place_m, _ = solved(name, first)
    assert np.mean(quality == RTK_FIXED) > 0.85
    return np.where(quality == RTK_FIXED, place_m, np.nan)


def errors_m(name, first, **spoiling):
    quality, place_m, bound_m = solved(name, first, **spoiling)
    error_m = geodesy.length(place_m - sound(name, first))
    assert not (error_m[quality == RTK_FIXED] > 0.1).any()
    return quality, error_m, bound_m


def one_band(rover):
    return rover.take(np.flatnonzero(FREQUENCY_HZ[rover.satellite // SLOTS, rover.signal // CODES] > 1.5e9))


def slipped(rover, random, count):
    """Slips of one or two cycles, or half of one, that no lock time shows."""
    wavelength_m = SPEED_OF_LIGHT_M_S / FREQUENCY_HZ[rover.satellite // SLOTS, rover.signal // CODES]
    for row in random.choice(len(rover.epoch), count):
        is_hit = (rover.satellite == rover.satellite[row]) & (rover.epoch >= rover.epoch[row])
        is_hit &= (rover.signal == rover.signal[row]) | (random.random() < 0.3)
        rover.phase_m[is_hit] += random.choice([-2, -1, 0.5, 1, 2]) * wavelength_m[is_hit]
    return rover


@pytest.mark.parametrize("seed", range(4))
def test_unflagged_slips_and_gaps_give_no_wrong_fix(seed):
    random = np.random.default_rng(seed)

    def spoil(rover, base):
        rover = slipped(one_band(rover) if seed % 2 else rover, random, 25)
        gap = random.integers(30, 70)
        rover = rover.take(np.flatnonzero((rover.epoch < gap) | (rover.epoch > gap + 4)))
        return rover, [one for one in base if random.random() > 0.3]

    quality, error_m, bound_m = errors_m("umea", 100 + 400 * (seed // 2), spoil=spoil)
    assert np.mean(error_m > bound_m) < 0.1
    # With one band, so many slips may well keep it float.
    assert np.mean(np.isin(quality, (RTK_FIXED, RTK_FLOAT)) if seed % 2 else quality == RTK_FIXED) > 0.7


@pytest.mark.parametrize("late_s", [2, 20])
def test_late_corrections_give_no_wrong_fix_and_an_honest_bound(late_s):
    quality, error_m, bound_m = errors_m("umea", 500, late_s=late_s)
    assert np.isin(quality, (RTK_FIXED, RTK_FLOAT)).all()
    assert np.mean(error_m > bound_m) < 0.1


def test_corrections_serve_for_a_minute_with_a_growing_bound_and_then_it_falls_back_without_a_gap():
    last_ns = loaded("umea")[0][520] + NS // 10
    quality, error_m, bound_m = errors_m(
        "umea", 500, spoil=lambda rover, base: (rover, [one for one in base if one.time_ns < last_ns])
    )
    assert (quality[20:25] == RTK_FIXED).all() and np.isin(quality[:81], (RTK_FIXED, RTK_FLOAT)).all()
    assert (quality[81:] == STANDALONE).all()
    assert bound_m[80] > 3 * bound_m[20] and np.mean(error_m[:81] > bound_m[:81]) < 0.1


@pytest.mark.parametrize("told_after", [0, 10])
def test_a_base_that_changes_gives_no_wrong_fix_even_if_its_place_comes_late(told_after):
    """Half-way, the base's measurements become those of an antenna 300 m away, with carriers of its own."""
    times_ns, _, records, epochs = loaded("umea")
    old_m, pipeline = np.array(epochs[0].station.antenna_m), Pipeline()
    for record in records:
        pipeline.store.preload(record)
    east, random = geodesy.local_axes(*geodesy.to_geodetic(old_m)[:2])[0], np.random.default_rng(told_after)
    new, cycles = Station(1, tuple(old_m + 300 * east)), random.integers(-99, 99, 999)

    def moved(epoch):
        seen, time_ns = epoch.measurements, np.array([epoch.time_ns])
        satellites, first, column = np.unique(seen.satellite, return_index=True, return_inverse=True)
        chosen = pipeline.store.select(np.zeros(1, int), time_ns / NS, satellites)
        states = satellite_states(*chosen, time_ns, np.tile(seen.signal[first], (2, 1, 1)), seen.range_m[None, first])
        models_m = [
            modelled_m(states, np.reshape(at, (3, 1, 1)), time_ns / NS, frozenset()) for at in (new.antenna_m, old_m)
        ]
        further_m = (models_m[0] - models_m[1])[0, column]
        wavelength_m = SPEED_OF_LIGHT_M_S / FREQUENCY_HZ[seen.satellite // SLOTS, seen.signal // CODES]
        phase_m = seen.phase_m + further_m + cycles[seen.satellite] * wavelength_m
        is_told = epoch.time_ns > times_ns[550 + told_after] - NS / 2
        seen = replace(seen, range_m=seen.range_m + further_m, phase_m=phase_m)
        return BaseEpoch(epoch.time_ns, new if is_told else epoch.station, seen)

    def spoil(rover, base):
        with np.errstate(all="ignore"):
            return rover, [moved(one) if one.time_ns > times_ns[550] - NS / 2 else one for one in base]

    quality, error_m, _ = errors_m("umea", 500, spoil=spoil)
    assert (quality[50 : 50 + told_after] == STANDALONE).all() and (quality[-10:] == RTK_FIXED).all()
    assert np.nanmax(error_m) < 5


def test_a_base_without_phase_gives_dgnss_and_a_rover_without_it_too():
    def bare(measured):
        return Measurements(**vars(measured) | {"phase_m": np.full(len(measured.epoch), np.nan)})

    for spoil in (
        lambda rover, base: (rover, [replace(one, measurements=bare(one.measurements)) for one in base]),
        lambda rover, base: (bare(rover), base),
    ):
        quality, error_m, bound_m = errors_m("umea", 500, spoil=spoil)
        assert (quality == DIFFERENTIAL).all() and np.mean(error_m > bound_m) < 0.1


def test_how_the_rover_is_cut_into_blocks_changes_no_fix():
    quality, place_m, _ = solved("umea", 500, pieces=37)
    whole = solved("umea", 500)
    assert (quality == whole[0]).all() and geodesy.length(place_m - whole[1]).max() < 0.001
