"""SP3, versions a to d: precise orbits and clocks as a table over time."""
