import pytest
from matplotlib.cbook import get_sample_data

import hexarray as hx


def test_terrain_is_the_elevation_model():
    pixels = get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    terrain = hx.data.terrain()
    assert (terrain.dtype, terrain.name, terrain.hex.lattice.kind) == (
        "f4",
        "elevation",
        "hexagonal",
    )
    assert terrain.count() == pytest.approx(pixels.size, rel=0.02)
    assert terrain.mean() == pytest.approx(pixels.mean(), abs=1)
    # The model's first row is its northern edge.
    south_west = terrain.hex.clip((0, 0, 100 * 74.4, 100 * 92.7))
    assert south_west.mean() == pytest.approx(pixels[-100:, :100].mean(), abs=3)


def test_generated_passes_are_as_described(tmp_path):
    passes = hx.open_smos(hx.data.smos_passes(tmp_path / "new", count=2))
    assert passes["ascending"].values.tolist() == [True, False]
    assert "not measurements" in passes.attrs["Notes"]
    one = passes.isel(time=0).compute()
    misfit = (one["Soil_Moisture"] - one["True_Soil_Moisture"]) / one["Soil_Moisture_DQX"]
    assert misfit.count() > 10_000
    assert misfit.where(one["RFI_Prob"] == 0).std() == pytest.approx(1, abs=0.03)
    assert misfit.where(one["RFI_Prob"] > 0.1).mean() < -3


@pytest.mark.parametrize("count", [0, 2.5])
def test_a_count_of_passes_is_whole(count):
    with pytest.raises(ValueError, match=f"count must be.*{count}"):
        hx.data.smos_passes(count=count)
