"""A recording as its device told it, whatever the formats: cut into epochs by one clock, and read into columns."""
