"""The names under which the tally counts what is of no use in a log."""

UNREADABLE = "unreadable Android rows"
UNDATED = "Android epochs from before the phone knew the time"
RANGELESS = "Android epochs without a usable range"
ONLY_A_CHANNEL = "GLONASS measurements that name a channel but no satellite"
UNKNOWN_SIGNAL = "measurements of unknown satellites or bands"
