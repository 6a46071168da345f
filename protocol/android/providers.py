"""Chooses among a phone's sources of position: the GNSS chip, the fused provider and the network."""

import re

from protocol.android import losses
from protocol.stream.timeline import Timeline

MAX_HELD = 100_000

_NETWORK, _FUSED, _CHIP = range(3)
_RANKS = {"gps": _CHIP, "gnss": _CHIP, "nlp": _NETWORK, "network": _NETWORK}
_SENTENCE_WITH_FIX = re.compile(rb"\$..(?:GGA,(?:[^,]*,){5}[1-5],|RMC,[^,]*,A,)")


class ProviderChoice:
    """A filter that lets only the positions of a recording's best provider on to the timeline.

    A log mostly opens with the network's last position, which can be minutes old and hundreds of metres off. So
    other providers' positions wait until the chip has a fix, or the recording ends without one.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._best = timeline, _NETWORK
        self._held: list[tuple[bytes, str | None]] = []

    def add(self, message: bytes, provider: str | None) -> None:
        """Take the next packed `Fix` row with its provider, or the next sentence, which has none."""
        if provider is not None:
            self._best = max(self._best, _rank(provider))
        elif _SENTENCE_WITH_FIX.match(message):
            self._best = _CHIP
        self._held.append((message, provider))
        if self._best == _CHIP or self._held[0][1] is None or len(self._held) >= MAX_HELD:
            self._release()

    def end_recording(self) -> None:
        """Let out what has waited. Another recording may follow, and has its own choice."""
        self._release()
        self._best = _NETWORK

    def _release(self) -> None:
        tally = self._timeline.tally
        for message, provider in self._held:
            if provider is not None and _rank(provider) < self._best:
                tally.passed_over[losses.NOT_THE_CHIPS if self._best == _CHIP else losses.NETWORKS] += 1
                continue
            if provider is not None and self._best != _CHIP:
                tally.warn(
                    f"For want of the GNSS chip's, the phone's own fixes are those of provider {provider[:20]!r}."
                )
            self._timeline.batch.own.append(message)
        self._held.clear()


def _rank(provider: str) -> int:
    return _RANKS.get(provider.lower(), _FUSED)
