"""One simulated loop, served on loopback as four SCPI instruments."""

from labrc_simulator.emulators.serving import FAMILIES, Served, serve

__all__ = ["FAMILIES", "Served", "serve"]
