import numpy as np
import pytest
from scipy.stats import binomtest

import labrc
from labrc.cli.report_text import print_report
from labrc.tasks.channel import SymbolErrors, channel_signals, count_symbol_errors
from labrc.views.figures import report_figure


def test_the_input_follows_the_published_channel():
    inputs, targets = channel_signals(300, 300.0, np.random.default_rng(1))
    d = targets["symbol"]
    assert set(d) == {-3, -1, 1, 3}
    for n in range(7, 298):
        q = 0.08 * d[n + 2] - 0.12 * d[n + 1] + d[n] + 0.18 * d[n - 1] - 0.1 * d[n - 2]
        q += 0.091 * d[n - 3] - 0.05 * d[n - 4] + 0.04 * d[n - 5] + 0.03 * d[n - 6]
        q += 0.01 * d[n - 7]
        assert inputs[n] == pytest.approx(q + 0.036 * q**2 - 0.011 * q**3, abs=1e-12)


@pytest.mark.parametrize("snr_db", [0.0, 12.0, 32.0])
def test_the_noise_has_the_power_asked_for(snr_db):
    clean, noisy = (
        channel_signals(50_000, snr, np.random.default_rng(2)).inputs for snr in (300.0, snr_db)
    )
    assert 10 * np.log10(clean.var() / (noisy - clean).var()) == pytest.approx(snr_db, abs=0.1)


def test_an_output_stands_for_the_nearest_symbol():
    wanted = np.array([-3, -3, -1, 1, 1, 3, 3.0])
    output = np.array([-9, -1.9, -0.1, -0.1, 1.9, 2.1, 40])
    assert count_symbol_errors(wanted, output) == SymbolErrors(errors=2, symbols=7)


@pytest.mark.parametrize(("errors", "symbols"), [(0, 7500), (1, 7500), (400, 7500), (9, 9)])
def test_the_interval_is_scipys_exact_one(errors, symbols):
    exact = binomtest(errors, symbols).proportion_ci()
    assert SymbolErrors(errors=errors, symbols=symbols).interval == pytest.approx(exact, rel=1e-6)


def test_the_report_gives_the_error_rate_of_each_readout(tmp_path, capsys):
    task = {"name": "channel", "snr_db": 16, "washout": 50, "train": 1500, "test": 1500}
    report = labrc.run({"task": task}, output=tmp_path / "a.h5")
    results = {entry["method"]: entry for entry in report.to_json()["results"]}
    rrqr = report.result("symbol", "rrqr")
    wrong = (np.clip(2 * np.round((rrqr.output - 1) / 2) + 1, -3, 3) != rrqr.wanted).sum()
    assert wrong > 0
    assert results["rrqr"]["symbol_errors"] == wrong
    low, high = results["rrqr"]["symbol_error_interval"]
    assert low < results["rrqr"]["symbol_error_rate"] == wrong / 1500 < high
    assert results["random"]["symbol_error_rate"] is None
    print_report(report, None, as_json=False)
    assert f"{low:.2g} to {high:.2g}" in capsys.readouterr().out
    assert f"SER {wrong / 1500:.2g}" in report_figure(report).axes[0].get_title()
