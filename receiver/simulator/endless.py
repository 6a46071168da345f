"""A simulated receiver at rest, as a source that runs for as long as anyone listens."""

from collections.abc import Iterator

from receiver.firmware.core import Firmware, Foreknowledge, Settings
from receiver.inputs.origin import Origin
from receiver.inputs.sources import Source
from receiver.simulator import broadcast, limits
from receiver.simulator.bench import Bench
from receiver.simulator.motion import Waypoint
from receiver.simulator.scenario import Scenario
from receiver.simulator.sky import SLOT_S


class _Simulation(Source):
    def __init__(self, bench: Bench) -> None:
        super().__init__("the simulation")
        self._bench = bench

    def _read(self) -> Iterator[bytes]:
        return (block.data for block in self._bench.blocks())


def endless_origin(at: tuple[float, float, float], rate_hz: float, settings: Settings, is_hot: bool) -> Origin:
    """A receiver at rest, which knows the sky already if the start is hot."""
    scenario = Scenario((Waypoint(*at),), duration_s=limits.MAX_DURATION_S, rate_hz=rate_hz)
    bench = Bench(scenario, warn=lambda _: None)
    sky = bench.on_air(int(bench.start_s // SLOT_S) * SLOT_S) if is_hot else []
    known = Foreknowledge(preloaded=[broadcast.as_received(one) for one in sky])
    return Origin(_Simulation(bench), Firmware(settings, known))
