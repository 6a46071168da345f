"""Where a device's fixes come from: computed from a capture, as it recorded them, or simulated."""
