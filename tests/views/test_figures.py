import pytest
from matplotlib.figure import Figure

from labrc.views.figures import log_y


@pytest.mark.parametrize(
    ("low", "high", "ticks"),
    [
        (0.04, 2.1, [0.05, 0.1, 0.2, 0.5, 1, 2]),
        (0.002, 2, [0.003, 0.01, 0.03, 0.1, 0.3, 1]),
        (0.9e-12, 2, [1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1]),
        (0.97, 1.03, [0.98, 1, 1.02]),
    ],
)
def test_a_logarithmic_axis_has_a_few_ticks_at_any_span(low, high, ticks):
    axes = Figure().subplots()
    log_y(axes)
    axes.set_ylim(low, high)
    assert list(axes.get_yticks()) == pytest.approx(ticks, rel=1e-9)
