import numpy as np
import pytest
import pywt
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from tests.globes import random_globe, unfolded
from tests.support import no_compute
from tests.transforms.cases import KINDS_OF_BANK, assert_same, chunkings, images, random_image


def stripes(frequency=2.3, side=96):
    return hx.from_axial(np.tile(np.sin(frequency * np.arange(side)), (side, 1)))


def test_packets_are_those_of_pywavelets():
    values = np.random.default_rng(0).normal(size=200)
    ours = hx.wavelet_packets(xr.DataArray(values, dims="t"), "db2", level=3, dim="t")
    theirs = pywt.WaveletPacket(values, "db2", mode="zero").get_level(3, "natural")
    bands = ours["level_3"]["detail"].transpose("band", "t")
    assert bands["band"].values.tolist() == list(range(1, 8))
    for band, node in zip(bands, theirs[1:], strict=True):
        np.testing.assert_allclose(band[5:-5] * 2**1.5, node.data[5:-5], atol=1e-12)


def test_a_packet_is_the_transform_of_its_parent():
    image = random_image("hex-lift-courant", (30, 34), gaps=0.2)
    parent = hx.wavedec(image, "hex-lift-courant", level=1)["level_1"]["detail"].sel(band=2)
    expected = hx.wavedec(parent.drop_vars("band"), "hex-lift-courant", level=1)["level_1"]
    found = hx.wavelet_packets(image, "hex-lift-courant", level=2)["level_2"]["detail"]
    np.testing.assert_allclose(found.sel(band=8), expected["approx"])
    np.testing.assert_allclose(found.sel(band=[9, 10, 11]), expected["detail"])


@given(st.sampled_from(KINDS_OF_BANK[:5]), st.sampled_from(["full", "best"]), st.data())
@settings(max_examples=12)
def test_any_image_comes_back_under_any_chunks(bank, basis, data):
    image = data.draw(images(bank, 24))
    packets = hx.wavelet_packets(image, bank, level=2, basis=basis)
    assert_same(hx.waverec(packets), image)
    coarse = hx.waverec(hx.wavedec(image, bank, level=2), level=1)
    assert_same(hx.waverec(packets, level=1), coarse)
    lazy = hx.wavelet_packets(image.chunk(data.draw(chunkings(image))), bank, level=2, basis=basis)
    xr.testing.assert_allclose(lazy.compute()["level_2"]["detail"], packets["level_2"]["detail"])
    with no_compute():
        back = hx.waverec(lazy)
    assert_same(back.compute(), image)


@pytest.mark.parametrize(("edge", "bank"), [((16, 0), "hex-orth-axial"), ((14, 14), "sqrt7-haar")])
def test_packets_cross_seams(edge, bank):
    globe = random_globe(edge, projection="ISEA")
    packets = hx.wavelet_packets(globe, bank, level=1 + (edge[1] == 0))
    assert_same(hx.waverec(packets), globe)
    name = f"level_{1 + (edge[1] == 0)}"
    part = packets[name]["detail"].sel(diamond=2)
    flat = hx.wavelet_packets(unfolded(globe, edge, 2), bank, level=1 + (edge[1] == 0))
    difference = part.variable - flat[name]["detail"].reindex(r=part.r, q=part.q).variable
    assert float(abs(difference).where(part["valid"].variable).max()) < 1e-12


def test_the_best_basis_splits_a_tone_and_leaves_a_spike_whole():
    spike = hx.from_axial(np.pad([[1.0]], 40))
    assert hx.wavelet_packets(spike, level=3, basis="best")["level_1"].sizes["band"] == 3
    tone = hx.wavelet_packets(stripes(), level=3, basis="best")
    assert tone["level_1"].sizes["band"] < 3 < tone["level_3"].sizes["band"]
    assert_same(hx.waverec(tone), stripes())


def test_each_packet_has_the_threshold_of_its_own_noise():
    noise = random_image("hex-bior-axial1", (300, 300))
    packets = hx.wavelet_packets(noise, "hex-bior-axial1", level=2)
    kept = hx.threshold(packets, 1.0, "hard")["level_2"]["detail"]
    share = (kept != 0).where(kept["valid"]).mean(("r", "q"))
    np.testing.assert_allclose(share, 0.317, atol=0.03)


def test_packets_are_saved(tmp_path):
    hx.save(hx.wavelet_packets(stripes(side=40), level=2), tmp_path / "packets.zarr")
    assert_same(hx.waverec(hx.open(tmp_path / "packets.zarr")).compute(), stripes(side=40))


def test_refusals():
    with pytest.raises(ValueError, match="levels of packets with their margins would take"):
        hx.wavelet_packets(stripes(), level=18)
    with pytest.raises(ValueError, match="'full' or 'best'"):
        hx.wavelet_packets(stripes(), basis="worst")
    packets = hx.wavelet_packets(stripes(), level=2)
    packets["level_2"] = packets["level_2"].isel(band=slice(1, None))
    with pytest.raises(ValueError, match="no basis"):
        hx.waverec(packets)
