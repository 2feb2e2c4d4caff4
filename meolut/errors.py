"""The one error that users are meant to see."""


class InputError(ValueError):
    """Bad input or a missing prerequisite. The text names the file, the cause and the remedy."""
