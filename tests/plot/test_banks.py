import matplotlib.pyplot as plt
import numpy as np
import pytest

import hexarray as hx
from hexarray.plot import bank_functions, bank_responses, bank_taps


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("draw", [bank_taps, bank_responses, bank_functions])
@pytest.mark.parametrize("name", ["sqrt3-haar", "quincunx-5-13", "dd-3-2"])
def test_one_panel_a_channel(draw, name):
    figure = draw(name, "analysis")
    assert sum(bool(axes.get_title()) for axes in figure.axes) == len(hx.filter_bank(name).analysis)


def test_taps_lie_on_their_hexagons():
    taps = hx.filter_bank("hex-bior-axial1").analysis[0]
    cells = bank_taps("hex-bior-axial1", "analysis").axes[0].collections[0]
    q, r = taps.offsets.T
    centres = [path.vertices[:6].mean(axis=0) for path in cells.get_paths()]
    np.testing.assert_allclose(centres, np.c_[q + r / 2, r * np.sqrt(3) / 2], atol=1e-12)
    np.testing.assert_array_equal(cells.get_array(), taps.values)


def test_response_of_the_hat():
    cycles, gains = bank_responses("dd-2-1").axes[0].lines[0].get_data()
    np.testing.assert_allclose(gains, np.cos(np.pi * cycles) ** 2, atol=1e-14)


def test_gosper_island_has_the_area_of_a_cell():
    image = bank_functions("sqrt7-haar").axes[0].images[0]
    left, right, *_ = image.get_extent()
    assert image.get_array().mean() * (right - left) ** 2 == pytest.approx(np.sqrt(3) / 2, rel=0.01)


def test_a_name_is_not_read_as_mathematics():
    known = hx.filter_bank("dd-2-1")
    figure = bank_taps(hx.FilterBank(2, known.analysis, known.synthesis, "line", name=r"$\oops$"))
    figure.canvas.draw()
    assert figure.get_suptitle().startswith(r"$\oops$")


def test_bad_input_leaves_no_figure():
    plt.close("all")
    with pytest.raises(ValueError, match="side must be one of"):
        bank_taps("hex-haar", "dual")
    with pytest.raises(ValueError, match="levels must be from 1"):
        bank_functions("hex-haar", levels=50)
    assert not plt.get_fignums()
