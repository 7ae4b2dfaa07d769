"""Channel equalisation: recover symbols sent through an echoing, nonlinear, noisy channel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.tally import share_interval
from labrc.tasks.signals import Signals

_SYMBOLS = np.array([-3.0, -1.0, 1.0, 3.0])
# The weights of d(n+2), d(n+1), d(n), ... d(n-7) in q(n).
_TAPS = np.array([0.08, -0.12, 1.0, 0.18, -0.1, 0.091, -0.05, 0.04, 0.03, 0.01])
_PAST_TAPS = 7


def channel_signals(row_count: int, snr_db: float, random: np.random.Generator) -> Signals:
    """The noise's variance is `snr_db` below that of the channel's clean output."""
    symbol_stream, noise_stream = random.spawn(2)
    symbols = symbol_stream.choice(_SYMBOLS, row_count + len(_TAPS) - 1)
    echoed = np.convolve(symbols, _TAPS, mode="valid")
    clean = echoed + 0.036 * echoed**2 - 0.011 * echoed**3
    noise = noise_stream.normal(0, clean.std() * 10 ** (-snr_db / 20), row_count)
    return Signals(clean + noise, {"symbol": symbols[_PAST_TAPS:][:row_count]})


@dataclass(frozen=True, kw_only=True)
class SymbolErrors:
    errors: int
    symbols: int

    @property
    def rate(self) -> float:
        return self.errors / self.symbols

    @property
    def interval(self) -> tuple[float, float]:
        return share_interval(self.errors, self.symbols)


def count_symbol_errors(wanted: NDArray[np.float64], output: NDArray[np.float64]) -> SymbolErrors:
    """Each output stands for the symbol nearest to it."""
    decided = _SYMBOLS[np.digitize(output, (_SYMBOLS[1:] + _SYMBOLS[:-1]) / 2)]
    return SymbolErrors(errors=int((decided != wanted).sum()), symbols=len(wanted))
