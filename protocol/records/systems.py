"""The constellations as one table, and the numbering of their satellites and signals."""

import numpy as np

from protocol.lean import lean_record

SPEED_OF_LIGHT_M_S = 299_792_458.0
LIGHT_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
L1_HZ = 1575.42e6


@lean_record
class System:
    """What sets one constellation apart. The constants are those of its interface specification."""

    letter: str
    name: str
    bands_mhz: dict[int, float]
    """Carrier frequency by RINEX band number."""
    signals: str = ""
    """RINEX codes of the signals that can give a fix, best first."""
    gm_m3_s2: float = 3.986005e14
    earth_rate_rad_s: float = 7.2921151467e-5
    behind_gps_s: int = 0
    first_week: int = 0
    """The GPS week in which the system's week count, as RINEX writes it, was 0."""
    lead_s: float = 0.0
    """How long before its reference time an ephemeris goes on the air."""
    valid_s: tuple[float, float] = (-7200, 7200)
    """From when to when an ephemeris may be used, counted from its reference time. By then it errs by about 2 m."""
    fitted_s: tuple[float, float] = (-7200, 7200)
    """The arc, counted alike, over which an ephemeris agrees with its neighbours in real navigation files."""
    runaway_m: float = 2.0
    """The range error an hour outside that arc. It grows with the square of the time."""
    health_mask: int = -1
    """The health bits that concern ranging."""
    range_error_m: float = 1.0
    """RMS error of the broadcast orbit and clock along the line of sight."""
    older_generation: tuple[int, float] = (0, 0.0)
    """The satellites up to this number have this range error instead."""


GPS = System(
    "G",
    "GPS",
    {1: 1575.42, 2: 1227.60, 5: 1176.45},
    # The broadcast clock refers to the P(Y) codes, so they come before C/A.
    "1W 1P 1Y 1C 1L 1X 1S 2W 2P 2Y 2D 2L 2X 2S 2C 5Q 5X 5I",
    lead_s=7200,
    range_error_m=0.6,
)
GLONASS = System(
    "R",
    "GLONASS",
    {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    "1P 1C 2P 2C",
    gm_m3_s2=3.986004418e14,
    earth_rate_rad_s=7.292115e-5,
    lead_s=900,
    valid_s=(-1800, 1800),
    # A state vector is integrated, not fitted.
    fitted_s=(0, 0),
    runaway_m=7.0,
    # Includes the receiver's delay, which differs from channel to channel.
    range_error_m=3.0,
)
GALILEO = System(
    "E",
    "Galileo",
    {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    # The I/NAV clock refers to E1 and E5b, so that pair needs no group delay.
    "1C 1X 1B 1Z 7Q 7X 7I 5Q 5X 5I 8Q 8X 8I 6C 6X 6B",
    gm_m3_s2=3.986004418e14,
    # An ephemeris goes on the air after its reference time, and is a prediction from there on.
    valid_s=(-3600, 10_800),
    fitted_s=(0, 10_800),
    range_error_m=0.25,
)
BEIDOU = System(
    "C",
    "BeiDou",
    {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    "2I 2X 2Q 6I 6X 6Q 7I 7X 7Q 1P 1X 1D 5P 5X 5D 7D 7Z 7P",
    gm_m3_s2=3.986004418e14,
    earth_rate_rad_s=7.292115e-5,
    behind_gps_s=14,
    first_week=1356,
    fitted_s=(-3600, 7200),
    range_error_m=0.6,
    older_generation=(18, 1.4),
)
QZSS = System(
    "J",
    "QZSS",
    {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    "1C 1E 1L 1X 1S 2L 2X 2S 5Q 5X 5I",
    lead_s=3600,
    fitted_s=(-3600, 3600),
    # A satellite sends either L1 C/A or L1 C/B, and always flags the other.
    health_mask=0b101110,
    range_error_m=0.8,
)
SBAS = System("S", "SBAS", {1: 1575.42, 5: 1176.45})
NAVIC = System("I", "NavIC", {1: 1575.42, 5: 1176.45, 9: 2492.028})

SYSTEMS = (GPS, GLONASS, GALILEO, BEIDOU, QZSS, SBAS, NAVIC)
BY_LETTER = {system.letter: system for system in SYSTEMS}
LETTERS = "".join(BY_LETTER)
USABLE_LETTERS = "".join(system.letter for system in SYSTEMS if system.signals)

# In arrays a satellite is system * SLOTS + number, and a signal is band * CODES + the letter's place in the alphabet.
SLOTS = 64
CODES = 32
BANDS = 10
SATELLITE_NAMES = tuple(f"{letter}{number:02d}" for letter in LETTERS for number in range(SLOTS))
SATELLITE_IDS = {name: index for index, name in enumerate(SATELLITE_NAMES) if index % SLOTS}

FREQUENCY_HZ = np.array([[system.bands_mhz.get(band, np.nan) * 1e6 for band in range(BANDS)] for system in SYSTEMS])
CHANNEL_STEP_HZ = np.zeros_like(FREQUENCY_HZ)
CHANNEL_STEP_HZ[SYSTEMS.index(GLONASS), [1, 2]] = 562.5e3, 437.5e3


def signal_id(code: str) -> int:
    """The number that stands for a RINEX signal code such as `1C`."""
    return int(code[0]) * CODES + ord(code[1]) - ord("@")


def signal_code(signal: int) -> str:
    """The RINEX code of a signal number."""
    return f"{signal // CODES}{chr(signal % CODES + ord('@'))}"


def is_beidou_3(satellite: str) -> bool:
    """These send B2a and B2b in place of B2I."""
    return satellite[0] == BEIDOU.letter and int(satellite[1:]) > BEIDOU.older_generation[0]


def is_geostationary_beidou(satellite: str) -> bool:
    """These send D2 in place of D1, and their orbit is given in a tilted frame."""
    return satellite[0] == BEIDOU.letter and not 5 < int(satellite[1:]) < 59
