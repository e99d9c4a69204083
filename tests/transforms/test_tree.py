import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from tests.transforms.cases import assert_same, random_image


def test_a_transposed_tree_gives_the_transposed_image():
    image = random_image("sqrt7-haar", (9, 12), gaps=0.2)
    coeffs = hx.wavedec(image, "sqrt7-haar", level=2)
    assert_same(hx.waverec(coeffs.map_over_datasets(xr.Dataset.transpose)), image.T)


@pytest.mark.parametrize("band", [7, ("dim_0", ["red", "green"])])
def test_a_coordinate_named_band_survives_at_every_level(band):
    image = random_image("hex-haar", (2, 8, 8)).assign_coords(band=band, image_band=1)
    coeffs = hx.wavedec(image, level=2)
    assert list(coeffs["level_1/detail"]["band"]) == [1, 2, 3]
    for level in (0, 1, 2):
        result = hx.waverec(coeffs, level=level)
        assert result["band"].variable.equals(image["band"].variable)
        assert result["image_band"] == 1


def test_a_sum_of_trees_with_different_gaps_names_that_cause():
    first, second = (hx.wavedec(hx.from_axial([[1.0, value]])) for value in (2.0, np.nan))
    with pytest.raises(ValueError, match="different gaps"):
        hx.waverec(first + second)
