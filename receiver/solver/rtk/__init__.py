"""The last stage: a base station's corrections turn the standalone fix into DGNSS or RTK."""
