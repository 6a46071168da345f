"""The second stage: each epoch's single-point position, by weighted least squares with RAIM."""
