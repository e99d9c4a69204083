import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hexarray as hx
from hexarray.grids.flags import find_flag, flag
from tests.support import no_compute

BITS = {"flag_masks": [1, 2, 128], "flag_meanings": "rain snow ice"}


def words(values, dtype="u1", **attrs):
    image = hx.from_axial([values]).copy(data=np.array([values], dtype))
    return image.rename("quality").assign_attrs(attrs or BITS)


def raised(image, name):
    found = flag(image, name)
    assert (found.dtype, found.attrs) == (bool, {})
    assert found.hex.lattice == image.hex.lattice
    return np.flatnonzero(found).tolist()


def test_masks_values_and_both():
    assert raised(words([0, 1, 2, 3, 130]), "snow") == [2, 3, 4]
    classes = words([0, 1, 2, 3], flag_values=[0, 1, 3], flag_meanings="sea land ice")
    assert (raised(classes, "sea"), raised(classes, "ice")) == ([0], [3])
    mixed = {"flag_masks": [1, 12, 12], "flag_values": [1, 4, 12], "flag_meanings": "on low high"}
    assert raised(words([4, 5, 8, 12, 13], **mixed), "low") == [0, 1]
    assert raised(words([4, 5, 8, 12, 13], **mixed), "HIGH") == [3, 4]


@pytest.mark.parametrize("masks", [np.int8([1, 2, -128]), "1, 2, 128", [1.0, 2.0, 128.0]])
def test_masks_as_files_keep_them(masks):
    assert raised(words([1, 128, 256], "u2", **BITS | {"flag_masks": masks}), "ice") == [1]
    assert raised(words([1, -128], "i1", **BITS | {"flag_masks": masks}), "ice") == [1]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_gap_raises_no_flag(lazy):
    image = words([0, np.nan, 1], "f4", flag_values=[0, 1], flag_meanings="sea land")
    with no_compute():
        sea = flag(image.chunk(q=2) if lazy else image, "sea")
    assert_array_equal(sea, [[True, False, False]])
    assert raised(words([255, 2], **BITS, _FillValue=255), "snow") == [1]


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (words([1], units="m"), "lacks the attr flag_meanings"),
        (words([1], flag_meanings="snow"), "neither"),
        (words([1], flag_meanings="sun snowy", flag_masks=[1, 2]), r"snowy meant.*has sun, snowy"),
        (words([1], flag_meanings="sun snow", flag_masks=[1]), "one whole number for each"),
        (words([1], flag_meanings="sun snow", flag_masks=[1, 0]), "is 0"),
        (words([1.5], "f8"), "fractions"),
        (words([1], "f4", flag_meanings="snow sun", flag_masks=[1, 2**29]), "too few bits"),
    ],
)
def test_refusals(image, message):
    with pytest.raises(ValueError, match=message):
        flag(image, "snow")


def test_the_variable_that_holds_a_flag():
    other = words([1], flag_masks=[1, 2], flag_meanings="ice forest")
    dataset = xr.Dataset({"a": words([1]), "b": other, "value": words([1], units="m")})
    assert find_flag(dataset, "Forest") == ("b", "forest")
    assert find_flag(dataset, "b:ice") == ("b", "ice")
    with pytest.raises(ValueError, match="one of a:ice, b:ice"):
        find_flag(dataset, "ice")
    with pytest.raises(ValueError, match="'a' has rain, snow, ice; 'b' has ice, forest"):
        find_flag(dataset, "fog")
    with pytest.raises(ValueError, match="none of the variables value"):
        find_flag(dataset[["value"]], "ice")
    with pytest.raises(TypeError, match="by its name"):
        flag(other, 2)
