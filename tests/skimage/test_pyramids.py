import numpy as np
import pytest
import skimage
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import at_pixels, noise, on_hexagons, on_squares, stacked, waves
from tests.support import no_compute
from tests.transforms.test_globe import height, smooth_globe


@pytest.mark.parametrize("name", ["pyramid_gaussian", "pyramid_laplacian"])
@pytest.mark.parametrize("options", [{}, {"downscale": 3}, {"max_layer": 2}, {"max_layer": 0}])
def test_the_layers_have_scikit_images_shapes(name, options):
    values = np.ones((20, 37))
    ours = getattr(ski.transform, name)(hx.from_axial(values), **options)
    theirs = getattr(skimage.transform, name)(values, **options)
    assert [layer.shape for layer in ours] == [layer.shape for layer in theirs]


def test_a_scene_gives_what_it_gives_on_squares():
    *_, coarse = ski.transform.pyramid_gaussian(on_hexagons(waves), 1)
    *_, expected = skimage.transform.pyramid_gaussian(on_squares(waves), 1)
    y, x = 2 * np.mgrid[4:44, 4:44] + 0.5
    result = coarse.hex.at(x.ravel(), y.ravel(), method="linear")
    np.testing.assert_allclose(result, expected[4:44, 4:44].ravel(), atol=0.006)
    detail = next(ski.transform.pyramid_laplacian(on_hexagons(waves)))
    expected = next(skimage.transform.pyramid_laplacian(on_squares(waves)))[8:-8, 8:-8]
    np.testing.assert_allclose(at_pixels(detail), expected, atol=0.03 * np.ptp(expected))


@pytest.mark.parametrize("downscale", [2, 3, 1.5])
def test_every_layer_stays_in_its_place(downscale):
    x, y = hx.from_axial(np.zeros((50, 50)), spacing=15, origin=(7, 9), angle=20).hex.xy()
    ramp = (2 * x - y)[3:, 5:]
    layers = list(ski.transform.pyramid_gaussian(ramp, downscale=downscale, sigma=0))
    assert layers[-1].size == 1
    for index, layer in enumerate(layers):
        x, y = layer.hex.xy()
        np.testing.assert_allclose(layer, 2 * x - y, atol=1e-9)
        assert layer.hex.lattice.spacing == pytest.approx(15 * downscale**index)


@pytest.mark.parametrize(("downscale", "order"), [(2, 1), (1.5, 1), (1.5, 0)])
def test_gaps_batches_and_chunks(downscale, order):
    image = stacked(noise((21, 25)), noise((21, 25), 1)).astype(np.float32)
    image = image.transpose("q", "time", "r").rename("wet").assign_attrs(units="1")
    layers = list(ski.transform.pyramid_gaussian(image, 2, downscale, order=order))
    with no_compute():
        lazy = list(ski.transform.pyramid_gaussian(image.chunk(r=8), 2, downscale, order=order))
    for layer, other in zip(layers, lazy, strict=True):
        assert (layer.name, layer.attrs, layer.dims) == (image.name, image.attrs, image.dims)
        assert layer.dtype == np.float32
        xr.testing.assert_identical(other.compute(), layer)
    step = int(2 * downscale)
    np.testing.assert_array_equal(
        layers[1][::2, :, ::2].isnull(), image[::step, :, ::step].isnull()
    )


def test_the_layers_of_a_globe_are_globes():
    globe = smooth_globe(16)
    layers = list(ski.transform.pyramid_gaussian(globe))
    assert [int(layer.count()) for layer in layers] == [10 * 4**n + 2 for n in (4, 3, 2, 1, 0)]
    assert abs(layers[1] - height(layers[1])).max() < 0.03
    with pytest.raises(ValueError, match="downscale=3"):
        ski.transform.pyramid_gaussian(globe, downscale=3)


@pytest.mark.parametrize("downscale", [2, 7])
def test_the_layers_of_a_skew_globe_are_globes_in_the_same_place(downscale):
    globe = hx.globe("H3", 2).compute()
    height = globe + np.sin(np.radians(globe.hex.lonlat()[1]))
    _, layer = ski.transform.pyramid_gaussian(height, downscale=downscale, sigma=0.5)
    assert layer.count() - 2 == (globe.count() - 2) / downscale**2
    assert abs(layer - np.sin(np.radians(layer.hex.lonlat()[1]))).max() < 0.005
    with pytest.raises(ValueError, match="divides 14"):
        ski.transform.pyramid_gaussian(height, downscale=3)
