"""`python -m receiver` is the `sagnac` command."""

from receiver.cli import main

main()
