"""Keep what was said to real instruments, and hold a driver to it later without them."""

from labrc_drivers.transcripts.replaying import replay
from labrc_drivers.transcripts.taping import Transcript, record

__all__ = ["Transcript", "record", "replay"]
