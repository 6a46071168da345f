"""SP3, versions a to d: precise orbits and clocks as a table over time.

Positions are of the centre of mass. Clocks lack the eccentricity effect, even GLONASS's, and refer to the
ionosphere-free combination of two bands: L1 and L2 for GPS, GLONASS and QZSS, E1 and E5a, or B1I and B3I. A receiver
with other bands needs the group delays of a broadcast ephemeris.
"""
