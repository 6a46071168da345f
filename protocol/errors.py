"""What can be wrong with input."""

MALFORMED = "malformed messages"
UNIDENTIFIED = "navigation messages of unidentified satellites"


class InputError(Exception):
    """An input cannot be used. The message is one line: the cause and, where there is one, the way out."""


class PassedOverError(Exception):
    """One message is of no use. The text is a plural noun phrase, under which the summary counts it."""
