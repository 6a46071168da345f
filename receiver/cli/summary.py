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
    origin = player.origin
    firmware, account, name = origin.firmware, origin.firmware.account, origin.source.name
    is_failure = not (account.fixes or origin.recorded_epochs or player.is_stopping)
    if account.epochs or not is_failure or firmware.decoder.sniffer.is_rinex or origin.source.warnings:
        for warning in origin.source.warnings + firmware.warnings:
            warn(f"{name}: {warning}")
    if is_failure:
        raise InputError(f"{name}: {why_no_fix(firmware)}.")
    if origin.recorded_epochs:
        tell(
            f"{name}: {origin.recorded_epochs} epochs of NMEA replayed as recorded; "
            "without raw measurements, nothing was computed."
        )
    if account.epochs or not origin.recorded_epochs:
        first_fix = "" if account.first_fix_s is None else f", first fix after {account.first_fix_s:.1f} s"
        tell(f"{name}: {account.epochs} epochs, {account.fixes} fixes{first_fix}")
    if not (account.fixes or origin.recorded_epochs) and firmware.decoder.sniffer.sample:
        # This early, what is missing may simply not have come round yet.
        is_early = player.playlist.stopwatch.elapsed_s < _OVERDUE_S
        tell(f"no fix so far: {_STOPPED_EARLY if is_early else why_no_fix(firmware)}.")
    if account.excluded:
        tell(
            "excluded as faulty: "
            + ", ".join(f"{satellite} in {count}" for satellite, count in account.excluded.most_common())
        )
    if losses := firmware.decoder.losses():
        tell("passed over: " + ", ".join(f"{count} {what}" for what, count in losses.most_common()))
