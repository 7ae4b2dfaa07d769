"""A calibration record in plain words, for the terminal and the window alike."""

import math
from dataclasses import dataclass
from typing import Literal

from labrc.settings.calibration_record import Record
from labrc.settings.quantities import format_quantity, unit_of_key

_NAMES = {
    "v_pi_bias_v": "Bias V-pi",
    "bias_null_v": "Bias at the null",
    "v_pi_rf_v": "Drive V-pi",
    "threshold_a": "Laser threshold",
    "gain_per_a": "Gain per ampere",
    "gain_at_0_db": "Gain at 0 dB",
    "delay_s": "Delay",
    "filter_time_s": "Filter time",
    "scope_gain_v": "Scope volts per radian",
    "scope_offset_v": "Scope offset",
    "dc_block_time_s": "DC block's time",
    "compression_rad": "Amplifier saturates at",
    "extinction_db": "Extinction",
    "saturation": "Receiver's ceiling",
    "laser_bend_per_a": "Laser's bend",
    "attenuator_slope": "Decibels lost per decibel set",
    "awg_edge_s": "AWG's edges",
    "noise_v": "Noise in the dark",
    "intensity_noise": "Intensity noise",
    "clock_offset_ppm": "Clock offset",
    "trigger_delay_s": "Trigger delay",
    "adc_bits": "Scope's bits",
}
_UNITS = {"gain_at_0_db": "", "compression_rad": "rad"}
_ORDERS = ("first", "second", "third", "fourth")
_BLOCKS = {
    "receiver": "after the receiver",
    "amplifier": "at the amplifier's input",
    "modulator": "after the amplifier",
}
_SURE_SHARE = 0.03


@dataclass(frozen=True, kw_only=True)
class Quantity:
    key: str
    name: str
    value: float
    uncertainty: float | None
    unit: str
    verdict: Literal["sure", "rough", ""]
    """Sure if it is known to 3% of its scale; empty if it has no uncertainty."""

    @property
    def value_text(self) -> str:
        """With its unit, and the digits that its uncertainty justifies."""
        digits = 3
        if self.uncertainty and self.value:
            digits = min(max(2 + math.floor(math.log10(abs(self.value) / self.uncertainty)), 2), 7)
        return amount(self.value, self.unit, digits)

    @property
    def uncertainty_text(self) -> str:
        return "" if self.uncertainty is None else amount(self.uncertainty, self.unit, 2)


def amount(value: float, unit: str, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    if not unit or unit.startswith("1/"):
        return f"{rounded:g} {unit.replace('1/', 'per ')}".strip()
    return format_quantity(rounded, unit)


def quantities(record: Record) -> list[Quantity]:
    """Every number that was measured."""
    loop = record.loop
    values = record.loop_values() | record.flaws.model_dump(exclude_none=True)
    margins = record.uncertainty.model_dump(exclude_none=True) | record.parts_uncertainty
    if (current_a := record.parts.gain_current_a) and loop.gain_per_a:
        # The laser stayed at one current, so only this product was measured.
        del values["threshold_a"]
        for table in (values, margins):
            table["gain_at_0_db"] = table.pop("gain_per_a") * current_a
    # Values that may well be zero are judged against something else.
    scales = {
        "bias_null_v": loop.v_pi_bias_v,
        "threshold_a": loop.gain_per_a and 1 / loop.gain_per_a,
        "scope_offset_v": loop.scope_gain_v,
    }
    found = []
    for key in filter(values.__contains__, _NAMES):
        margin, scale = margins.get(key), abs(scales.get(key) or values[key])
        found.append(
            Quantity(
                key=key,
                name=_NAMES[key],
                value=values[key],
                uncertainty=margin,
                unit=_UNITS.get(key, unit_of_key(key) or ""),
                verdict=""
                if margin is None
                else "rough"
                if margin > _SURE_SHARE * scale
                else "sure",
            )
        )
    return found


def findings(record: Record) -> str:
    """What the loop is, as in "AC coupled at 31 kHz after the receiver, ..., inverting"."""
    parts = record.parts
    if not record.has_twin:
        return "It responds to the drive, but not as a modulator in a loop does."
    found = ["DC coupled"]
    if parts.dc_block and parts.dc_block_time_s:
        corner = amount(1 / (2 * math.pi * parts.dc_block_time_s), "Hz", 2)
        found = [f"AC coupled at {corner} {_BLOCKS[parts.dc_block]}"]
    order = parts.filter_order or 1
    shape = f" {(parts.filter_shape or 'bessel').title()}" if order > 1 else ""
    found.append(f"{_ORDERS[order - 1]}-order{shape} filter")
    turned = [port for port in ("bias", "drive") if getattr(parts, f"{port}_sign") == -1]
    if turned:
        found.append(f"inverting ({' and '.join(turned)} against the feedback, now corrected)")
    others = {
        "a compressing amplifier": parts.compression_rad,
        "some light at the null": parts.extinction_db,
        "a receiver near its ceiling": parts.saturation,
        "a laser that bends over": parts.laser_bend_per_a,
        "soft AWG edges": parts.awg_edge_s,
        "seen one delay late": parts.fibre_latency,
    }
    return ", ".join(found + [words for words, present in others.items() if present]) + "."


def twin_verdict(record: Record) -> str:
    """How far the twin can be trusted, and if not at all, how to work without it."""
    if not record.has_twin:
        return (
            "No model fits this loop, so it has no twin, and beta and phi have no meaning. To run "
            "and tune it, describe it as a [black_box] in the bench file, with the laser and the "
            "bias as [knobs]; or write [loop] in from data sheets."
        )
    sentences = []
    if twin := record.twin:
        sentences.append(
            f"On a fresh drive the twin's states are off by {twin.mismatch:.2g} RMS, "
            f"{twin.mismatch / twin.spread:.1%} of their spread; the bench's noise is "
            f"{twin.noise / twin.spread:.1%}."
        )
    if not record.twin_trusted:
        sentences.append(
            "No model fits this loop well, so the twin is not to be trusted, and beta and phi are "
            "rough. The figure shows the residual. `labrc run` works on the bench as ever, and so "
            "does `labrc tune` without the twin's shots; a [black_box] needs no model at all."
        )
    return " ".join(sentences)
