import numpy as np
import pytest
import skimage

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import passes
from hexarray_skimage.restoration import _biharmonic
from tests.skimage.twins import at_pixels, noise, on_hexagons, on_squares, sphere_of, typed, waves
from tests.transforms.test_globe import smooth_globe

denoise, inpaint = ski.restoration.denoise_tv_chambolle, ski.restoration.inpaint_biharmonic


@pytest.mark.parametrize("weight", [0.05, 0.3])
def test_a_weight_carries_over(weight):
    scene = on_squares(waves)
    theirs = skimage.restoration.denoise_tv_chambolle(scene, weight) - scene
    ours = denoise(on_hexagons(waves), weight) - on_hexagons(waves)
    assert np.std(at_pixels(ours) - theirs[8:-8, 8:-8]) < 0.1 * theirs.std()


def test_a_disc_loses_what_theory_says_and_the_mean_stays():
    x, y = hx.from_axial(np.zeros((41, 41)), origin=(-30, -10 * np.sqrt(3))).hex.xy()
    disc = (10.5 - np.hypot(x, y)).clip(0, 1)
    result = denoise(disc, 0.5, eps=0, max_num_iter=1500)
    assert 1 - result[20, 20].item() == pytest.approx(2 * 0.5 / 10, rel=0.1)
    assert result.sum().item() == pytest.approx(disc.sum().item())


def test_nothing_flows_across_a_gap_and_integers_are_scaled():
    image = hx.from_axial([[0, 0, np.nan, 1, 1]] * 4)
    np.testing.assert_array_equal(denoise(image, 10), image)
    assert denoise(typed(np.uint8([[255]]))).item() == 1


@pytest.mark.parametrize("options", [{}, {"weight": 1}, {"weight": 5, "eps": 0}])
def test_chunks_narrower_than_the_reach_of_the_iterations(options, monkeypatch):
    monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    image = noise((8, 300), gaps=False) / 10 + (np.arange(300) % 70 > 30)
    error = abs(denoise(image.chunk(q=90), **options) - denoise(image, **options)).max()
    assert error < 1e-8 * options.get("weight", 0.1)


def test_total_variation_treats_a_seam_like_any_place():
    globe = 0 * smooth_globe(16)
    for diamond, r, q in (0, 0, -8), (0, 15, -8), (7, 8, 0), (7, 15, -8), (2, 8, -15):
        spike, inland = globe.copy(), globe.copy()
        spike.loc[diamond, r, q] = inland.loc[3, 8, -8] = 1
        ours, expected = (np.sort(denoise(one, 0.2, 0, 6), axis=None) for one in (spike, inland))
        np.testing.assert_allclose(ours, expected, atol=1e-12)


def hole(x, y):
    return 1.0 * (np.hypot(x - 40, y - 50) < 9)


def test_inpainting_is_close_to_scikit_images():
    theirs = skimage.restoration.inpaint_biharmonic(on_squares(waves), on_squares(hole))
    ours = inpaint(on_hexagons(waves), on_hexagons(hole))
    missed = abs(theirs - on_squares(waves)).max()
    assert abs(at_pixels(ours) - theirs[8:-8, 8:-8]).max() < 0.15 * missed


@pytest.mark.parametrize("few", [5000, 40])
def test_a_cubic_is_restored_whatever_the_hole_held(few, monkeypatch):
    monkeypatch.setattr(_biharmonic, "_MOST_ELIMINATED", few)
    monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    cubic = on_hexagons(lambda x, y: (x / 50) ** 3 + x * y / 900)
    mask = on_hexagons(lambda x, y: hole(x / 1.5 + 5, y / 1.5 + 15) + hole(x + 25, y + 35)) > 0
    for image in cubic.where(~mask), cubic.where(~mask, np.inf).chunk(50):
        np.testing.assert_allclose(inpaint(image, mask), cubic, atol=1e-7)


def test_inpainting_is_clipped_and_needs_a_known_neighbour():
    image = hx.from_axial([[0, 1, 2, 9, 9, np.nan, 9]])
    np.testing.assert_array_equal(inpaint(image, image == 9), [[0, 1, 2, 2, 2, np.nan, np.nan]])


@pytest.mark.parametrize("few", [5000, 40])
def test_inpainting_a_globe_solves_the_equation_on_the_sphere(few, monkeypatch):
    monkeypatch.setattr(_biharmonic, "_MOST_ELIMINATED", few)
    globe = smooth_globe(8)
    cells, _, touch = sphere_of(globe)
    mask = abs(globe) < 1.1
    filled = inpaint(globe, mask).values[cells]
    laplacian = np.diag(touch.sum(axis=1)) - touch
    assert abs(laplacian @ laplacian @ filled)[mask.values[cells]].max() < 1e-9


def test_refusals():
    image = noise((5, 5))
    for name, value in ("weight", 0), ("eps", -1), ("max_num_iter", 0), ("channel_axis", 0):
        with pytest.raises(ValueError, match=name):
            denoise(image, **{name: value})
    with pytest.raises(ValueError, match="mask has the shape"):
        inpaint(image, np.ones((4, 5)))
