import numpy as np
import pytest

import labrc
from labrc.bench.capture import adc_step_v
from labrc_drivers import Trace
from tests.drivers.bench import RECORD, emulated, shoot


def step(codes):
    return adc_step_v(Trace(codes=np.asarray(codes), dt_s=1.0))


@pytest.mark.parametrize("spacing", [1, 2, 16, 256, 8.5, 17.32, 69.3, 273.07])
@pytest.mark.parametrize("seed", range(3))
def test_the_step_is_found_however_the_codes_were_scaled(spacing, seed):
    rng = np.random.default_rng(seed)
    two_levels = np.rint(rng.choice([20, 180], 2000) + rng.normal(0, 3, 2000))
    words = np.rint(two_levels * spacing + rng.uniform(0, 100)).astype(np.uint16)
    assert step(words) == pytest.approx(spacing, rel=0.02)


@pytest.mark.parametrize("count", [5, 30, 300])
def test_a_few_scattered_words_are_no_coarse_converter(count):
    rng = np.random.default_rng(count)
    assert max(step(rng.integers(0, 65536, count)) for _ in range(200)) < 8


def test_a_sample_on_a_rail_does_not_hide_the_step():
    assert step([*range(0xFC00, 0xFFF0, 16), 0xFFFF]) == pytest.approx(16, rel=0.01)


def test_a_flat_trace_and_floats_have_no_step():
    assert step([7, 7, 7]) == step([0.5, 0.25]) == 0


def test_a_dho_has_twelve_bits():
    with emulated(scope="rigol-dho") as bench:
        bench.light()
        awg, scope = bench.playing_awg(), bench.open("scope")
        span_v = scope.configure(**RECORD).span_v
        trace = shoot(awg, scope)
    assert {17, 18} == set(np.unique(np.diff(np.unique(trace.codes)))[:2])
    assert round(np.log2(span_v / adc_step_v(trace))) == 12


def test_the_words_of_a_real_dho_are_17_or_18_apart(samples):
    trace = next(iter(labrc.read_traces(samples / "scope" / "rigol_dho824_2ch.bin").values()))
    # The file holds volts, at 50 mV and 7,500 words a division.
    words = np.rint((trace.volts - trace.volts.min()) * 7500 / 0.05).astype(np.uint16)
    assert step(words) == pytest.approx(17.32, rel=0.02)
