"""The simulated loop, its devices and the SCPI emulators."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from labrc_simulator.loop import loop_states
    from labrc_simulator.tanh import tanh_states

__all__ = ["loop_states", "tanh_states"]

_MODULES = {"loop_states": "loop", "tanh_states": "tanh"}


def __getattr__(name: str) -> object:
    # Both import numba, which is too slow to load for a command that only prints help.
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
