"""The names of UBX's common messages."""

# By class: each message's ID in hexadecimal, and its name.
_CLASSES = {
    (0x01, "NAV"): (
        "01:POSECEF 02:POSLLH 03:STATUS 04:DOP 05:ATT 06:SOL 07:PVT 09:ODO 10:RESETODO 11:VELECEF "
        "12:VELNED 13:HPPOSECEF 14:HPPOSLLH 20:TIMEGPS 21:TIMEUTC 22:CLOCK 23:TIMEGLO 24:TIMEBDS "
        "25:TIMEGAL 26:TIMELS 27:TIMEQZSS 30:SVINFO 31:DGPS 32:SBAS 34:ORB 35:SAT 36:COV 39:GEOFENCE "
        "3B:SVIN 3C:RELPOSNED 42:SLAS 43:SIG 60:AOPSTATUS 61:EOE 62:PL"
    ),
    (0x02, "RXM"): (
        "10:RAW 11:SFRB 13:SFRBX 14:MEASX 15:RAWX 20:SVSI 30:ALM 31:EPH 32:RTCM 33:SPARTN 34:COR 41:PMREQ "
        "59:RLM 61:IMES"
    ),
    (0x04, "INF"): ("00:ERROR 01:WARNING 02:NOTICE 03:TEST 04:DEBUG"),
    (0x05, "ACK"): ("00:NAK 01:ACK"),
    (0x06, "CFG"): (
        "00:PRT 01:MSG 02:INF 04:RST 06:DAT 07:TP 08:RATE 09:CFG 11:RXM 13:ANT 16:SBAS 17:NMEA 1B:USB "
        "1E:ODO 23:NAVX5 24:NAV5 31:TP5 34:RINV 39:ITFM 3B:PM2 3E:GNSS 47:LOGFILTER 57:PWR 69:GEOFENCE "
        "70:DGNSS 71:TMODE3 86:PMS 8A:VALSET 8B:VALGET 8C:VALDEL"
    ),
    (0x0A, "MON"): (
        "02:IO 04:VER 06:MSGPP 07:RXBUF 08:TXBUF 09:HW 0B:HW2 21:RXR 27:PATCH 28:GNSS 31:SPAN 36:COMMS "
        "37:HW3 38:RF 39:SYS"
    ),
    (0x0B, "AID"): ("01:INI 02:HUI 30:ALM 31:EPH 33:AOP"),
    (0x0D, "TIM"): ("01:TP 03:TM2 04:SVIN 06:VRFY"),
    (0x10, "ESF"): ("02:MEAS 03:RAW 10:STATUS 14:ALG 15:INS"),
    (0x27, "SEC"): ("03:UNIQID 09:SIG 10:SIGLOG"),
}
_CLASS_NAMES = dict(_CLASSES.keys())
IDENTITIES = {
    f"{group}-{entry[3:]}": bytes([number, int(entry[:2], 16)])
    for (number, group), entries in _CLASSES.items()
    for entry in entries.split()
}
"""Class and ID by name."""
_NAMES = {identity: name for name, identity in IDENTITIES.items()}


def numbered_name(identity: bytes) -> str:
    """Such as `NAV-0x06`."""
    return f"{_CLASS_NAMES.get(identity[0], f'0x{identity[0]:02X}')}-0x{identity[1]:02X}"


def message_name(identity: bytes) -> str:
    """The name for a class and ID."""
    return _NAMES.get(identity) or numbered_name(identity)
