"""Axes say which way is better, end at their true values, and may be logarithmic."""

import numpy as np
import pytest
from matplotlib.text import Text

import hvdist

POINTS = np.array([[1.23e-4, 900.0, 3, 1e6 + 1], [0.01, 50, 2, 1e6 + 2], [456.0, 7, 1, 1e6 + 3]])
NAMES = ["flow", "range", "mass", "cost"]


def texts(objectives, **options):
    figure = hvdist.plot(POINTS[:, :objectives], names=NAMES[:objectives], **options)
    return figure, {text.get_text().replace("\n", " ") for text in figure.findobj(Text)}


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_a_maximised_axis_is_marked(objectives):
    assert {"flow", "range (maximised)"} <= texts(objectives, maximise="range")[1]


@pytest.mark.parametrize("log", [False, "flow"])
def test_the_ends_are_true(log):
    ends = {text.replace(",", "") for text in texts(4, log=log)[1]}
    assert {1.23e-4, 456, 1e6 + 1, 1e6 + 3} <= {float(t) for t in ends if t[:1].isdigit()}


def test_log_axes():
    flat = texts(2, log="flow")[0].axes[0]
    assert (flat.get_xscale(), flat.get_yscale()) == ("log", "linear")
    assert "flow (log)" in texts(3, log=[True, False, False])[1]
    heights = [
        line[0, 1] for line in texts(4, log="flow")[0].axes[0].collections[-1].get_segments()
    ]
    assert heights == pytest.approx(np.log(POINTS[:, 0] / 1.23e-4) / np.log(456 / 1.23e-4))
    with pytest.raises(ValueError, match="cannot show f1"):
        hvdist.plot([[0, 1], [1, 0]], log=True)
