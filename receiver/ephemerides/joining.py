"""Joins the samples of SP3 files into each satellite's unbroken arcs, whatever the order of the files."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from protocol.records.navigation import OrbitSample, PreciseArc
from receiver.ephemerides.interpolation import FEWEST_SAMPLES


def join(samples: Iterable[OrbitSample]) -> list[PreciseArc]:
    """The arcs that are long enough to interpolate, and have a clock at both ends of some interval."""
    by_satellite = defaultdict(list)
    for sample in samples:
        by_satellite[sample.satellite].append(sample)
    arcs = (
        PreciseArc(tuple(run))
        for _, own in sorted(by_satellite.items())
        for run in _unbroken_runs(_one_for_each_time(own))
        if len(run) >= FEWEST_SAMPLES
    )
    return [arc for arc in arcs if any(arc.has_clock)]


def _rank(sample: OrbitSample) -> tuple[object, ...]:
    """The lowest wins: complete, measured, finely spaced, of the later file. The values settle a tie."""
    lacks = sample.position_m is None, sample.clock_s is None, sample.is_clock_predicted
    return *lacks, sample.step_s, -sample.file_start_s, sample.position_m or (), sample.clock_s or 0.0


def _one_for_each_time(samples: list[OrbitSample]) -> list[OrbitSample]:
    """Files in different time systems overlap at times seconds apart, through which a spline would swing wildly."""
    kept: list[OrbitSample] = []
    for sample in sorted(samples, key=lambda sample: sample.reference_s):
        if kept and sample.reference_s - kept[-1].reference_s < min(sample.step_s, kept[-1].step_s) / 2:
            rivals = kept[-1], sample
            kept[-1] = replace(
                min(rivals, key=_rank),
                has_manoeuvred=any(rival.has_manoeuvred for rival in rivals),
                has_clock_stepped=any(rival.has_clock_stepped for rival in rivals),
            )
        else:
            kept.append(sample)
    return kept


def _follows_on(last: OrbitSample, sample: OrbitSample) -> bool:
    has_gap = sample.reference_s - last.reference_s > 1.5 * max(sample.step_s, last.step_s)
    return not (has_gap or sample.has_manoeuvred)


def _unbroken_runs(samples: list[OrbitSample]) -> Iterator[list[OrbitSample]]:
    run: list[OrbitSample] = []
    for sample in samples:
        if run and (sample.position_m is None or not _follows_on(run[-1], sample)):
            yield run
            run = []
        if sample.position_m is not None:
            run.append(sample)
    yield run
