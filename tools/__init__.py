"""Scripts that are not installed. Run them from the top of the checkout: `python -m tools.NAME`."""
