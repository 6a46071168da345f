"""What `sagnac replay` tells the user about a run."""

from protocol.errors import InputError
from receiver.cli.options import tell, warn
from receiver.device.player import Player
from receiver.device.playlist import Run
from receiver.firmware.diagnosis import why_no_fix

# A cold start is over by then.
_OVERDUE_S = 60
_STOPPED_EARLY = "it was stopped within its first minute, and a cold start needs 20 to 40 s of signal"


def explain_an_overdue_fix(player: Player) -> None:
    """Have a run in real time say once why it has no fix, since its end may be hours away."""
    firmware, is_told = player.origin.firmware, False

    def check(run: Run, row: int) -> None:
        nonlocal is_told
        if firmware.account.epochs and run.elapsed_s[row] >= _OVERDUE_S and not (firmware.account.fixes or is_told):
            is_told = True
            warn(f"{player.origin.source.name}: no fix after {_OVERDUE_S} s: {why_no_fix(firmware)}.")

    player.after_epoch.append(check)


def summarise(player: Player) -> None:
    """Say how the run went. Raises InputError if it came to its end without a fix."""
    origin, name = player.origin, player.origin.source.name
    account, sniffer = origin.firmware.account, origin.firmware.decoder.sniffer
    is_failure = not (origin.has_played or player.is_stopping)
    if account.epochs or not is_failure or sniffer.is_rinex or origin.source.warnings:
        for warning in origin.warnings + player.make.warnings:
            warn(f"{name}: {warning}")
    if is_failure:
        raise InputError(f"{name}: {origin.why_nothing()}.")
    tell(f"{name}: {origin.summary()}")
    if not origin.has_played and sniffer.sample:
        # This early, what is missing may simply not have come round yet.
        is_early = player.playlist.stopwatch.elapsed_s < _OVERDUE_S and origin.kind != "recorded"
        tell(f"no fix so far: {_STOPPED_EARLY if is_early else origin.why_nothing()}.")
    if account.excluded:
        counts = (f"{satellite} in {count}" for satellite, count in account.excluded.most_common())
        tell(f"excluded as faulty: {', '.join(counts)}")
    if losses := origin.losses():
        tell("passed over: " + ", ".join(f"{count} {what}" for what, count in losses.most_common()))
