"""WAV files, as frames of log-mel bands."""

import io
import struct
import warnings
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.decoding import file_size, open_binary, read_start

Array = NDArray[np.float64]

WINDOW_S, STEP_S = 0.032, 0.016
_MAX_WAV_BYTES = 10**9
_MAX_RATE_HZ = 1_000_000
# Weaker bands hold mostly the room and the quantisation, which differ between recorders.
_RANGE_DB = 50.0
# Frames at either end that are this far below the loudest are taken for silence.
_SILENCE_DB = 45.0
_CANCELLED = 0.05
_FRAMES_AT_ONCE = 1000
# A recorder that cannot seek back leaves this in place of the length.
_UNKNOWN_SIZES = (b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f")


def is_wav(path: Path) -> bool:
    start = read_start(path, 12)
    named = path.suffix.lower() in (".wav", ".wave")
    return named or (start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:] == b"WAVE")


def read_wav(path: Path) -> tuple[Array, int]:
    """The mean of the channels, about zero and at any scale, and the rate in hertz."""
    from scipy.io import wavfile

    size_bytes = file_size(path, _MAX_WAV_BYTES)
    if not size_bytes:
        raise InputError(f"{path} is empty. Record it again, or remove it.")
    limits.check_memory(path, 20 * size_bytes)
    with open_binary(path) as stream:
        content = stream.read()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rate_hz, codes = wavfile.read(io.BytesIO(content))
    except (ValueError, TypeError, struct.error, ZeroDivisionError, UnboundLocalError) as error:
        raise InputError(
            f"{path} cannot be read as WAV ({str(error).rstrip('.')[:120]}). Save it as "
            "uncompressed WAV, with integer or floating-point samples."
        ) from None
    ended_early = any("EOF prematurely" in str(warning.message) for warning in caught)
    if ended_early and content[4:8] not in _UNKNOWN_SIZES:
        raise InputError(f"{path} is shorter than its header says. Copy or save it again.")
    if not len(codes):
        raise InputError(f"{path} is empty: it holds no samples. Record it again, or remove it.")
    if not 0 < rate_hz <= _MAX_RATE_HZ or not np.isfinite(codes).all():
        raise InputError(f"{path} has a rate or a sample that is not usable. Save it again.")
    channels = codes.reshape(len(codes), -1)
    samples = channels.mean(axis=1, dtype=np.float64)
    loudest = float(np.max(channels.max(axis=0).astype(np.float64) - channels.min(axis=0)))
    # An idle converter, or dither, flips the last bit. SciPy puts 24 bits at the top of 32.
    if loudest <= {"i4": 512, "f4": 0, "f8": 0}.get(codes.dtype.str[1:], 2):
        raise InputError(f"{path} is silent. Record it again, or remove it.")
    if np.ptp(samples) < _CANCELLED * loudest / channels.shape[1]:
        raise InputError(f"{path} has channels that cancel each other. Save one of them alone.")
    return samples - samples.mean(), int(rate_hz)


def read_log_mel(path: Path, bands: int, top_hz: float) -> Array:
    samples, rate_hz = read_wav(path)
    if rate_hz < 2 * top_hz:
        raise InputError(
            f"{path} is sampled at {rate_hz:,} Hz, so it holds nothing above {rate_hz / 2:,g} Hz, "
            f"and the bands reach {top_hz:,g} Hz. Lower task.top_hz."
        )
    if len(samples) < round(WINDOW_S * rate_hz):
        raise InputError(
            f"{path} lasts {1e3 * len(samples) / rate_hz:.3g} ms, less than one frame of "
            f"{1e3 * WINDOW_S:g} ms. Record it again, or remove it."
        )
    power = mel_power(samples / np.abs(samples).max(), rate_hz, bands, top_hz)
    loudness = power.sum(axis=1)
    if not loudness.max() > 0:
        raise InputError(f"{path} is silent in every whole frame. Record it again, or remove it.")
    first, last = np.flatnonzero(loudness >= loudness.max() * 10 ** (-_SILENCE_DB / 10))[[0, -1]]
    decibels: Array = 10 * np.log10(power[first : last + 1] / power.max() + 10 ** (-_RANGE_DB / 10))
    return decibels


def mel_power(samples: Array, rate_hz: int, bands: int, top_hz: float) -> Array:
    """(frames, bands). Frames and bands are fixed in seconds and hertz, whatever the rate."""
    size = round(WINDOW_S * rate_hz)
    count = int((len(samples) - size) / (STEP_S * rate_hz) + 1e-9) + 1
    starts = np.rint(np.arange(count) * STEP_S * rate_hz).astype(np.intp)
    windows, taper = sliding_window_view(samples, size), np.hanning(size + 1)[:-1]
    filters = _mel_filters(
        np.arange(size // 2 + 1, dtype=np.float64) * rate_hz / size, bands, top_hz
    )
    return np.vstack(
        [
            np.abs(np.fft.rfft(windows[block] * taper)) ** 2 @ filters
            for block in np.array_split(starts, -(-count // _FRAMES_AT_ONCE))
        ]
    )


def _mel_filters(frequencies_hz: Array, bands: int, top_hz: float) -> Array:
    """(frequencies, bands) triangles, evenly spaced in log(1 + f / 700 Hz) from 0 to `top_hz`."""
    edges_hz = 700 * np.expm1(np.linspace(0, np.log1p(top_hz / 700), bands + 2))
    filters = np.column_stack(
        [np.interp(frequencies_hz, edges_hz[band:][:3], (0, 1, 0)) for band in range(bands)]
    )
    if not filters.any(axis=0).all():
        raise InputError(
            f"{bands} bands below {top_hz:g} Hz are narrower than a frame of {1e3 * WINDOW_S:g} ms "
            "resolves. Lower task.bands, or raise task.top_hz."
        )
    return filters
