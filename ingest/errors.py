"""The error for input that is refused."""


class InputError(ValueError):
    """Input was refused and nothing was changed. The message names the file, place and cause."""
