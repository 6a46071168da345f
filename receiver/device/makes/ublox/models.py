"""What sets the two models apart."""

from dataclasses import dataclass

from protocol.ubx.configuration import version

# By the number of the dynamic model: portable, stationary, pedestrian, automotive, at sea, wrist and bike.
_GROUND_CEILINGS_M = {0: 12_000, 2: 9000, 3: 9000, 4: 6000, 5: 500, 9: 9000, 10: 6000}
_AIRBORNE = (6, 7, 8)


@dataclass(frozen=True, kw_only=True)
class Model:
    """The figures are those of u-blox's interface descriptions and integration manuals."""

    version: bytes
    has_keys: bool
    tells_correction_age: bool
    lacks: tuple[str, ...]
    """Messages that only the other model has."""
    baud: int
    nmea_version: int
    shortest_interval_ms: int
    channels: int
    ceilings_m: dict[int, int]


M8 = Model(
    version=version(
        "EXT CORE 3.01 (107900)",
        "00080000",
        "ROM BASE 3.01 (107888)",
        "FWVER=SPG 3.01",
        "PROTVER=18.00",
        "MOD=NEO-M8N-0",
        "GPS;GLO;GAL;BDS",
        "SBAS;IMES;QZSS",
    ),
    has_keys=False,
    tells_correction_age=False,
    lacks=("MON-RF", "CFG-TMODE3"),
    baud=9600,
    nmea_version=41,
    shortest_interval_ms=50,
    channels=32,
    ceilings_m=_GROUND_CEILINGS_M | dict.fromkeys(_AIRBORNE, 50_000),
)
F9 = Model(
    version=version(
        "EXT CORE 1.00 (0fa0ae)",
        "00190000",
        "ROM BASE 0x118B2060",
        "FWVER=HPG 1.32",
        "PROTVER=27.31",
        "MOD=ZED-F9P",
        "GPS;GLO;GAL;BDS",
        "SBAS;QZSS",
    ),
    has_keys=True,
    tells_correction_age=True,
    lacks=("NAV-SOL", "NAV-SVINFO"),
    baud=38_400,
    nmea_version=42,
    shortest_interval_ms=25,
    channels=60,
    ceilings_m=_GROUND_CEILINGS_M | dict.fromkeys(_AIRBORNE, 80_000),
)
