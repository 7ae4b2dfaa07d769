"""Instrument faults. Each message names the instrument, the command and the cure."""


class InstrumentError(Exception):
    """An instrument failed or refused. The command line exits with status 3."""


class LinkError(InstrumentError):
    """The conversation broke off. The next command connects again."""

    was_retried = False
    """Whether a new connection has failed too, so that a third try would only cost time."""


class Stopped(InstrumentError):
    """Another thread has seized the link to switch off, so the command was given up."""
