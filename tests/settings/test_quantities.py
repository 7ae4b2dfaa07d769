import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labrc.errors import InputError
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.settings.quantities import format_quantity, parse_quantity, unit_of_key
from labrc.settings.section import Section, SettingsError, validate
from labrc.settings.toml_files import parse_overrides


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("delay_s", "10.37 us", 10.37e-6),
        ("delay_s", "10.37µs", 10.37e-6),
        ("delay_s", "10.37\u202fμs", 10.37e-6),
        ("delay_s", "1e3 nanoseconds", 1e-6),
        ("timeout_s", "2 min", 120.0),
        ("max_current_a", "80 mA", 0.08),
        ("max_current_a", "80ma", 0.08),
        ("min_v", "−.5 V", -0.5),
        ("max_vpp", "500 mVpp", 0.5),
        ("max_vpp", "2 V", 2.0),
        ("rate_hz", "2.5 GSa/s", 2.5e9),
        ("rate_hz", "20 MHz", 2e7),
        ("min_db", "3 dB", 3.0),
        ("ramp_a_per_s", "50 mA/s", 0.05),
        ("ramp_v_per_s", "6 V / min", 0.1),
        ("gain_per_a", "0.025 /mA", 25.0),
        ("gain_per_a", "25 1/A", 25.0),
        ("wavelength_nm", "1.55 um", 1550.0),
        ("reservoir.phi", "45°", math.pi / 4),
    ],
)
def test_a_quantity_is_the_float_that_would_have_been_typed(key, text, value):
    assert parse_quantity(text, unit_of_key(key)) == value


@pytest.mark.parametrize(
    ("key", "text", "said"),
    [
        ("loop.delay_s", "80 mA", "a current, but it must be a time"),
        ("laser.ramp_a_per_s", "50 mA", "a current, but it must be a value in A/s"),
        ("bias.max_v", "2 Vpp", "peak-to-peak voltage, but it must be a voltage"),
        ("awg.max_vpp", "1 Vrms", "does not know the unit 'Vrms'"),
        ("awg.max_vpp", "500 MV", "m is milli"),
        ("laser.max_current_a", "1,000 mA", "decimal point"),
        ("laser.max_current_a", "1 000 mA", "decimal point"),
        ("laser.max_current_a", "-80 mA", "greater than 0"),
        ("loop.delay_s", "1e999 s", "finite"),
    ],
)
def test_a_wrong_unit_is_refused_under_its_key(key, text, said):
    with pytest.raises(SettingsError, match=said) as refusal:
        load_bench("ideal", {key: text})
    assert list(refusal.value.problems) == [key]


def test_mhz_in_lower_case_is_not_guessed():
    with pytest.raises(InputError, match="M is mega"):
        parse_quantity("20 mhz", "Hz")


def test_files_and_overrides_take_units_and_store_plain_numbers(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text('[loop]\ndelay_s = "10.37 us"\n[laser]\nmax_current_a = "80 mA"\n')
    bench = load_bench(path, parse_overrides(["bias.max_v=4500mV"]))
    assert (bench.loop.delay_s, bench.max_current_a, bench.bias.max_v) == (10.37e-6, 0.08, 4.5)
    assert "delay_s = 1.037e-05" in bench.to_toml()
    task = load_experiment({"task": {"name": "channel", "snr_db": "28 dB"}}).task
    assert task.snr_db == 28
    with pytest.raises(InputError, match="takes no unit"):
        load_experiment(None, {"reservoir.beta": "0.8 V"})
    path.write_text("[loop]\ndelay_s = 10.37 us\n")
    with pytest.raises(InputError, match="or quote it"):
        load_bench(path)


def test_a_unit_may_follow_from_a_sibling():
    class Output(Section):
        kind: str
        max: float

        @classmethod
        def unit_of(cls, key, siblings):
            return {"current": "A", "voltage": "V"}[siblings["kind"]] if key == "max" else None

    assert validate(Output, {"max": "80 mA", "kind": "current"}).max == 0.08
    with pytest.raises(SettingsError, match="must be a voltage"):
        validate(Output, {"max": "80 mA", "kind": "voltage"})


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["s", "V", "Vpp", "A/s", "Hz", "dB", "1/A", "K"]),
)
def test_formatting_loses_nothing(value, unit):
    assert parse_quantity(format_quantity(value, unit), unit) == value


def test_formatting_chooses_a_prefix():
    assert format_quantity(10.37e-6, "s") == "10.37 µs"
    assert format_quantity(0.05, "A/s") == "50 mA/s"
    assert format_quantity(100, "s") == "100 s"
