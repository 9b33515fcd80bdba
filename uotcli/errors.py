"""The errors and warnings that carry a message meant for the user."""


class UotError(Exception):
    """Something failed while running, such as a full disk. The command line exits with status 1."""


class InputError(UotError, ValueError):
    """An input or a setting cannot be used. The command line exits with status 2."""


class UotWarning(UserWarning):
    """The result is valid, but probably not what was meant."""
