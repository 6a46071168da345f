"""RTCM 3, as base stations send it."""
