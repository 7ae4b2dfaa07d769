"""One of a Red Pitaya's inputs as the scope."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.driver import retried
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.redpitaya.board import CLOCK_HZ, FULL_CODE, SAMPLE_BYTES, Board
from labrc_drivers.roles import DigitizerCapabilities, DigitizerSettings
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

MOST_DECIMATION = 65536
SPARE_POINTS = 64
"""Between the record's end and its start in the ring, so that neither overwrites the other."""
POINTS_PER_QUERY = 1 << 20
FEWEST_CODES_FOR_A_SLOPE = 256


class RedPitayaScope(Board):
    role = "scope"
    asks_its_limits = True
    memory_queries = "ACQ:AXI"
    needs = "Capturing to deep memory needs Red Pitaya OS 2.00-18 or later"

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.require_channel(options.channel, 2)
        if options.impedance == "50":
            raise link.error(
                'its inputs are 1 Mohm. Fit a feed-through terminator, and set impedance to "high".'
            )
        self._input = f"ACQ:AXI:SOUR{options.channel}"
        self._points = self._decimation = 0
        self._armed = self._was_waiting = False
        # The format belongs to the connection.
        link.greeting = ("ACQ:DATA:FORMAT BIN",)

    def capabilities(self) -> DigitizerCapabilities:
        room = len(self.input_memory) // SAMPLE_BYTES // 8 * 8
        return DigitizerCapabilities(max_points=room - 2 * SPARE_POINTS, max_rate_hz=CLOCK_HZ)

    def longest_record_s(self, min_rate_hz: float) -> float:
        return (self.capabilities().max_points - 2) * self._decimation_for(min_rate_hz) / CLOCK_HZ

    def is_live(self) -> bool:
        return False

    def state_rows(self) -> Iterable[Row]:
        yield from (
            Row("Split trigger", "ACQ:SPLIT:TRig", False),
            Row("Keep armed", "ACQ:KEEP:ARM", False),
            Row("16-bit mode", "ACQ:M16BIT", False),
            # A mean over the decimated samples would reach into the next node.
            Row("Averaging", "ACQ:AVG", False),
            Row("Input filter bypass", "ACQ:FILTER:BYPASS:CH{channel}", False),
            Row("Input range", "ACQ:SOUR{channel}:GAIN", "LV"),
            Row("Data format", "ACQ:DATA:FORMAT", "BIN"),
            Row("Byte order", "ACQ:DATA:BYTE:ORDER", "BEND"),
        )
        if self._trigger_source().startswith("CH"):
            # A sync is beyond the low range of ±1 V.
            yield Row("Sync input range", f"ACQ:SOUR{self.options.trigger_channel}:GAIN", "HV")
            yield Row("Trigger level", "ACQ:TRig:LEV", self.options.trigger_level_v, tolerance=0.02)
            yield Row("Trigger hysteresis", "ACQ:TRig:HYST", 0.05, tolerance=0.05)

    def configure(
        self, *, duration_s: float, min_rate_hz: float, span_v: float, centre_v: float
    ) -> DigitizerSettings:
        """The range is fixed at ±1 V, whatever is asked."""
        longest_s = self.longest_record_s(min_rate_hz)
        if not 0 < duration_s <= longest_s * (1 + 1e-12):
            raise self.link.error(
                f"a record of {duration_s:.6g} s was asked, and at {min_rate_hz:.6g} Sa/s its "
                f"memory holds {longest_s:.6g} s. Play the drive in pieces, or reserve more memory."
            )
        self._trigger_source()
        self.abort()
        self._points = 0
        self.own_state()
        for output in (2,) if self.fills_both_roles else (1, 2):
            self.free_memory_of(output)
        self._decimation = self._decimation_for(min_rate_hz)
        rate_hz = CLOCK_HZ / self._decimation
        points = math.ceil(duration_s * rate_hz - 1e-6) + 1
        self.apply({"ACQ:AXI:DEC": self._decimation, f"{self._input}:Trig:Dly": points + 8})
        self._points = points
        return DigitizerSettings(rate_hz=rate_hz, points=points, span_v=2.0, centre_v=0.0)

    def arm(self) -> None:
        if not self._points:
            raise self.link.error("it was armed with no record set up. Configure it first.")
        self.abort()
        self.send(
            f"{self._input}:SET:Buffer {self.input_memory.start},{self._ring * SAMPLE_BYTES}",
            f"{self._input}:ENable ON",
            "ACQ:START",
            f"ACQ:TRig {self._trigger_source()}",
        )
        self._armed = True
        self.is_armed()

    def is_armed(self) -> bool:
        # With no trigger source it says TD, as it does after a trigger.
        waiting = self._armed and self.link.query("ACQ:TRig:STAT?") == "WAIT"
        self._was_waiting |= waiting
        return waiting

    def is_done(self) -> bool:
        if self.is_armed() or not self._was_waiting:
            return False
        return self.ask_switch(f"{self._input}:Trig:Fill?")

    def read(self) -> Trace:
        if not self.is_done():
            raise self.link.error("it has no finished record to read. Arm it, and trigger it.")
        self.apply({"ACQ:AXI:DATA:Units": "RAW"})
        first = int(self.ask_number(f"{self._input}:Trig:Pos?"))
        codes = np.empty(self._points, np.int16)
        for start in range(0, self._points, POINTS_PER_QUERY):
            part = codes[start : start + POINTS_PER_QUERY]
            part[:] = self._read_ring(first + start, len(part), ">i2")
        # The top two bits may or may not repeat the sign.
        codes <<= 2
        codes >>= 2
        volts_per_code, offset_v = self._calibration(codes, first)
        return Trace(
            codes=codes,
            dt_s=self._decimation / CLOCK_HZ,
            volts_per_code=volts_per_code,
            offset_v=offset_v,
            clipped=bool(codes.min() == -FULL_CODE or codes.max() == FULL_CODE - 1),
        )

    @retried
    def abort(self) -> None:
        self._armed = self._was_waiting = False
        self.stop_capturing()

    @property
    def _ring(self) -> int:
        return (self._points + SPARE_POINTS + 7) // 8 * 8

    def _decimation_for(self, min_rate_hz: float) -> int:
        if not 0 < min_rate_hz <= CLOCK_HZ * (1 + 1e-9):
            raise self.link.error(
                f"{min_rate_hz:.6g} Sa/s was asked, and it samples at up to {CLOCK_HZ:.6g}. "
                "Use a longer node time, or fewer samples a node."
            )
        most = int(min(CLOCK_HZ / min_rate_hz * (1 + 2e-9), MOST_DECIMATION))
        return most if most >= 16 else 1 << (most.bit_length() - 1)

    def _trigger_source(self) -> str:
        if self.fills_both_roles:
            return "AWG_PE"
        if self.options.trigger_channel == "ext":
            return "EXT_PE"
        if self.options.trigger_channel != (other := 3 - self.options.channel):
            raise self.link.error(
                f"the AWG is elsewhere, and its sync can reach only IN{other} or the pin DIO0_P. "
                f'Set trigger_channel to {other} or "ext".'
            )
        return f"CH{other}_PE"

    def _read_ring(self, first: int, count: int, dtype: str) -> NDArray[np.generic]:
        query = f"{self._input}:DATA:Start:N? {first % self._ring},{count}"
        wanted = count * np.dtype(dtype).itemsize
        block = self.link.query_block(query, max_bytes=wanted)
        if len(block) != wanted:
            raise self.link.error(f"'{query}' gave {len(block)} bytes, not {wanted}. Try again.")
        return block.view(dtype)

    def _calibration(self, codes: NDArray[np.int16], first: int) -> tuple[float, float]:
        """Raw codes may lack the board's calibration, so it is asked for two of them in volts."""
        places = int(codes.argmin()), int(codes.argmax())
        self.apply({"ACQ:AXI:DATA:Units": "VOLTS"})
        low_v, high_v = (float(self._read_ring(first + at, 1, ">f4")[0]) for at in places)
        low, high = (int(codes[at]) for at in places)
        is_wide = high - low >= FEWEST_CODES_FOR_A_SLOPE
        volts_per_code = (high_v - low_v) / (high - low) if is_wide else 1 / FULL_CODE
        offset_v = (high_v + low_v - (high + low) * volts_per_code) / 2
        if not (0.5 < volts_per_code * FULL_CODE < 2 and abs(offset_v) < 0.5):
            raise self.link.error(
                f"the codes {low} and {high} read as {low_v:.4g} and {high_v:.4g} V. Check that no "
                "other program uses the board, and its calibration."
            )
        return volts_per_code, offset_v
