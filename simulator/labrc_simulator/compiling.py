"""The one way in which labrc calls numba."""

from collections.abc import Callable
from typing import Any

import numba

# "contract" allows fused multiply-adds and nothing else: no reordering, no guesses about NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither folder is writable, so each start compiles anew.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a compiled function. Keep both in one file: the cache watches only that file."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
