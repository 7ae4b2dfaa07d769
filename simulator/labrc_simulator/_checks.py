"""Argument checks. Each returns the value in the type that the compiled code expects."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray


def inputs_and_mask(
    inputs: ArrayLike, mask: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(T,) and (M,), or (T, C) and (M, C), as (T, C) and (M, C)."""
    weights = finite_vector("mask", mask, with_channels=True)
    series = finite_vector("inputs", inputs, may_be_empty=True, with_channels=True)
    if series.shape[1:] != weights.shape[1:]:
        raise ValueError(
            f"inputs has shape {series.shape} and mask {weights.shape}. Give both "
            "one-dimensional, or both with one column for each channel."
        )
    return (series, weights) if series.ndim == 2 else (series[:, None], weights[:, None])


def finite_vector(
    name: str, values: ArrayLike, *, may_be_empty: bool = False, with_channels: bool = False
) -> NDArray[np.float64]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a flat list of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    if array.ndim != 1 and not (with_channels and array.ndim == 2):
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}.")
    if not array.size and not may_be_empty:
        raise ValueError(f"{name} is empty. Give at least one value.")
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(finite.argmin(), array.shape)
        place = ", ".join(map(str, index))
        raise ValueError(f"{name}[{place}] is {array[index]}. Every value must be finite.")
    return np.require(array, np.float64, ["C", "A", "W"])


def finite(name: str, value: float) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: float) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value}.")
    return float(value)


def whole(name: str, value: int, *, at_least: int = 1) -> int:
    if not (isinstance(value, Integral) or finite(name, value).is_integer()) or value < at_least:
        raise ValueError(f"{name} must be a whole number, {at_least} or more, not {value}.")
    return int(value)
