"""Refusing work that cannot fit in memory, before it starts."""

import psutil

from labrc.errors import InputError


def size_text(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"


def require_memory(size_bytes: float, work: str, cure: str) -> None:
    free_bytes = psutil.virtual_memory().available
    if size_bytes > free_bytes:
        raise InputError(
            f"{work} needs about {size_text(size_bytes)} of memory, "
            f"and {size_text(free_bytes)} is free. {cure}"
        )
