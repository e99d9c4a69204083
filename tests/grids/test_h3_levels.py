import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest

import hexarray as hx
from tests.grids.samples import disk, patch

BESIDE_PENTAGON = (10.9, 65.6, 5, 4)


@pytest.mark.parametrize("where", [(2.35, 48.86, 4, 25), (180, -17, 5, 12), BESIDE_PENTAGON])
def test_each_level_is_the_mean_over_a_parents_descendants(where):
    cells, resolution = disk(*where)[3:], where[2]
    values = pd.Series(np.random.default_rng(0).random(len(cells)), cells)
    image = hx.from_h3(values)
    for level in range(1, resolution + 1):
        approx = hx.wavedec(image, "sqrt7-haar", level=level)[f"level_{level}"]["approx"]
        families = values.groupby([h3.cell_to_parent(cell, resolution - level) for cell in cells])
        parents = approx.hex.to_h3()
        assert parents["cell_ids"].values.tolist() == list(families.groups)
        assert parents["cell_ids"].attrs["level"] == resolution - level
        complete = (families.count() == 7**level).to_numpy()
        assert complete.any() or level > 1
        np.testing.assert_allclose(parents[complete], families.mean()[complete], atol=1e-14)
        assert hx.from_h3(parents, like=image).hex.lattice == approx.hex.lattice


def test_levels_past_resolution_zero_are_refused():
    with pytest.raises(ValueError, match="resolution"):
        hx.wavedec(patch(resolution=3), "sqrt7-haar", level=4)


def test_other_subbands_have_places_but_no_h3_cells():
    lon, _ = patch().hex.lonlat()
    approx = hx.wavedec(lon, "hex-orth-axial", level=1)["level_1"]["approx"]
    with pytest.raises(ValueError, match="sqrt7"):
        approx.hex.to_h3()
    table = approx.rename(None).hex.to_points()
    assert list(table) == ["lon", "lat", "value"]
    assert abs(table["lon"] - table["value"]).median() < 0.2
    np.testing.assert_array_equal(approx.hex.at(table["lon"], table["lat"]), table["value"])
