"""The three ways in which a job ends without a price."""


class InputError(ValueError):
    """Bad configuration or input. The message names the key or the file."""


class DivergedError(RuntimeError):
    """The loss or the price became NaN or infinite."""


class StoppedError(Exception):
    """A stop was requested, and the work so far has been handed over for a later resume."""
