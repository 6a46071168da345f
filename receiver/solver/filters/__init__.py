"""The third stage: Kalman filters that carry the fix from epoch to epoch."""
