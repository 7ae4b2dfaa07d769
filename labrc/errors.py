"""Failures that labrc expects. Each message names the cause and the cure."""


class InputError(ValueError):
    """A setting, file or argument is wrong. The command line exits with status 2."""


class Cancelled(Exception):
    """The user stopped the work."""
