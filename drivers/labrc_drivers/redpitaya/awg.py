"""A Red Pitaya's OUT1 as the AWG."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.awgs.base import RATE_TOLERANCE, Burst, ScpiAwg
from labrc_drivers.driver import retried
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.redpitaya.board import CLOCK_HZ, FULL_CODE, SAMPLE_BYTES, Board
from labrc_drivers.roles import AwgCapabilities, AwgSettings
from labrc_drivers.state import Row

DIVIDERS = range(1, 65536)
RESERVED_IN_POINTS = 64
POINTS_PER_MESSAGE = 16_000


class RedPitayaAwg(Board, ScpiAwg):
    memory_queries = "GEN:AXI"
    needs = "Playing from deep memory needs Red Pitaya OS 2.07-48 or later"

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        if options.channel != 1:
            raise link.error("only OUT1 can trigger the board's inputs. Set channel to 1.")
        self._is_second_generation = bool(re.search(r"\bPro\b|v2\.", self.board_name))
        if options.impedance == "high" and not self._is_second_generation:
            raise link.error(
                f"the {self.board_name} states its volts only into 50 ohm. Fit a 50 ohm "
                'terminator, and set impedance to "50".'
            )
        self._full_scale_v = 2.0 if options.impedance == "high" else 1.0

    def capabilities(self) -> AwgCapabilities:
        return AwgCapabilities(
            min_points=2,
            max_points=len(self.output_memory) // SAMPLE_BYTES,
            max_rate_hz=CLOCK_HZ,
            clock_hz=CLOCK_HZ,
            dividers=DIVIDERS,
        )

    def state_rows(self) -> Iterable[Row]:
        yield self.deep_generation_off(2)
        yield Row("Sweep mode", "SOUR1:SWeep:STATE", "OFF", "Send SOUR1:SWeep:STATE OFF.")
        if self._is_second_generation:
            # It scales only the rest level, and not what is in deep memory.
            yield Row("Load", "SOUR1:LOAD", "INF", "Send SOUR1:LOAD INF.")
        yield Row(
            "Use last sample",
            "SOUR1:BURS:USE:LASTSample",
            "OFF",
            "Send SOUR1:BURS:USE:LASTSample OFF.",
        )
        yield Row("Burst cycles", "SOUR1:BURS:NCYC", 1, "Send SOUR1:BURS:NCYC 1.")
        yield Row("Burst repetitions", "SOUR1:BURS:NOR", 1, "Send SOUR1:BURS:NOR 1.")
        yield Row("Burst mode", "SOUR1:BURS:STAT", "BURST", "Send SOUR1:BURS:STAT BURST.")
        yield Row("Trigger source", "SOUR1:TRig:SOUR", "INT", "Send SOUR1:TRig:SOUR INT.")
        if not self.fills_both_roles:
            # The pin DIO0_N is then the sync output.
            for name, header, value in (("source", "SOUR", "DAC"), ("pin", "ENable", "ON")):
                header = f"DAISY:TRig:Out:{header}"
                yield Row(f"Trigger output {name}", header, value, f"Send {header} {value}.")

    def upload(self, volts: NDArray[np.float64], rate_hz: float) -> AwgSettings:
        settings = super().upload(volts, rate_hz)
        # The codes always span the whole output, so the levels are the waveform's own.
        low_v, high_v = float(np.min(volts)), float(np.max(volts))
        return replace(settings, vpp=high_v - low_v, offset_v=(high_v + low_v) / 2)

    @retried
    def read_output(self) -> bool:
        return self.ask_switch("OUTPUT1:STATE?")

    def fire(self) -> None:
        self.send("SOUR1:TRig:INT")

    def _switch(self, on: bool) -> None:
        command = f"OUTPUT1:STATE {'ON' if on else 'OFF'}"
        self.link.write(command)
        self.confirm(command, on, self.link.query("OUTPUT1:STATE?"))

    def _load(self, burst: Burst, rate_hz: float) -> float:
        divider, codes = self._divider(rate_hz), burst.codes
        self.own_state()
        self.stop_capturing()
        self.free_memory_of(2)
        self._store(np.append(codes, np.full(-len(codes) % RESERVED_IN_POINTS, codes[0])))
        self.apply({"SOUR1:AXI:DEC": divider, "SOUR1:AXI:ENable": "ON"})
        # Unlike the points, the rest level is in volts across an open circuit.
        rest = int(codes[0]) / FULL_CODE * (2 if self._is_second_generation else 1)
        self.apply({"SOUR1:BURS:INITValue": rest, "SOUR1:BURS:LASTValue": rest}, tolerance=1e-5)
        # Unit gain and no offset, whatever amplitude was last set.
        self.send("SOUR1:AXI:SET:CALIB")
        return CLOCK_HZ / divider

    def _divider(self, rate_hz: float) -> int:
        divider = min(round(CLOCK_HZ / rate_hz), DIVIDERS[-1])
        if abs(CLOCK_HZ / divider / rate_hz - 1) > RATE_TOLERANCE:
            raise self.link.error(
                f"{rate_hz:.9g} Sa/s was asked, and it plays at 125 MSa/s over a whole number up "
                f"to {DIVIDERS[-1]}. The nearest is {CLOCK_HZ / divider:.9g} Sa/s."
            )
        return divider

    def _encode(self, volts: NDArray[np.float64]) -> Burst:
        if (peak_v := float(np.abs(volts).max())) > self._full_scale_v:
            raise self.link.error(
                f"the waveform reaches ±{peak_v:.4g} V, and it gives ±{self._full_scale_v:g} V. "
                "Make the drive smaller, or add an amplifier."
            )
        exact = volts * (FULL_CODE / self._full_scale_v)
        lowest, highest = np.ceil(exact.min()), np.floor(exact.max())
        # A flat waveform may lie between two codes; it keeps the nearer.
        codes = np.rint(exact.clip(lowest, highest) if lowest <= highest else exact)
        codes = np.minimum(codes, FULL_CODE - 1).astype(np.int16)
        return Burst(codes=codes, vpp=2 * self._full_scale_v, offset_v=0.0)

    def _store(self, codes: NDArray[np.int16]) -> None:
        start = self.output_memory.start
        self.send(f"SOUR1:AXI:RESERVE {start},{start + len(codes) * SAMPLE_BYTES}")
        used, places = np.unique(codes, return_inverse=True)
        words = [b"%.6f" % (code / FULL_CODE) for code in used.tolist()]
        for first in range(0, len(codes), POINTS_PER_MESSAGE):
            part = places[first : first + POINTS_PER_MESSAGE].tolist()
            command = f"SOUR1:AXI:OFFSET{first}:DATA{len(part)} "
            self.link.write_bytes(command, b",".join([words[place] for place in part]))
            self.check_errors(f"{command}<{len(part)} points>")
