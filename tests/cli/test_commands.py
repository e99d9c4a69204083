import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import hexarray as hx
import hexarray_skimage as ski
from hexarray.cli.commands import hexarray


@pytest.mark.parametrize("name", hexarray.commands)
def test_help(run, name):
    assert name in run("--help").out
    assert f"Usage: hexarray {name}" in run(f"{name} -h").out


def test_info(run, days):
    said = run("info days.zarr").out
    for fact in ("hexagonal, spacing 10", "2,124 valid", "36 (1.7%)", "2024-01-03", "kB"):
        assert fact in said
    run("decompose image.zarr -l 2 -w hex-haar -o coeffs.zarr")
    lines = [line.split() for line in run("info coeffs.zarr").out.splitlines()]
    assert ["levels", "2"] in lines
    assert ["wavelet", "hex-haar"] in lines


def test_info_counts_the_cells_of_a_globe(run, passes):
    valid = int(hx.open_smos(passes[0])["Soil_Moisture"].count())
    said = run("info", passes[0]).out
    for fact in (f"{valid:,} valid", f"{2_621_442 - valid:,}", "RFI_Prob"):
        assert fact in said


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ("", {}),
        (
            "--sigma 0.1 --correlation 0.5 -l 2",
            {"sigma": 0.1, "correlation": 0.5, "wavelet_levels": 2},
        ),
        ("--method visushrink -w hex-haar", {"method": "VisuShrink", "wavelet": "hex-haar"}),
    ],
)
def test_denoise(run, image, options, keywords):
    run(f"denoise image.zarr -o out.zarr {options}")
    expected = ski.restoration.denoise_wavelet(image, **keywords)
    xr.testing.assert_allclose(hx.open("out.zarr"), expected)


def test_sigma_from_a_variable(run, image):
    error = 0.01 * image.q * xr.ones_like(image)
    hx.save(xr.Dataset({"height": image, "error": error}), "both.zarr")
    run("denoise both.zarr --sigma error -o out.zarr")
    xr.testing.assert_allclose(hx.open("out.zarr"), ski.restoration.denoise_wavelet(image, error))


@pytest.mark.parametrize("options", ["", "--high 1", "--quantiles", "--method wavelet"])
def test_edges_follow_the_step(run, image, options):
    run(f"edges image.zarr -o out.zarr {options}")
    edges = hx.open("out.zarr").compute()
    xr.testing.assert_equal(edges.isnull(), image.isnull())
    assert edges.sel(q=[14, 15]).sum() >= 20
    assert edges.sel(q=slice(13, 16)).sum() > 0.9 * edges.sum()
    assert "units" not in edges.attrs


def test_edges_of_each_slice_follow_its_own_range(run, image):
    scales = xr.DataArray([1, 1000], dims="time")
    hx.save((scales * image + 5000 * scales).rename("height"), "two.zarr")
    run("edges two.zarr -o both.zarr")
    run("edges image.zarr -o one.zarr")
    for found in hx.open("both.zarr"):
        np.testing.assert_array_equal(found, hx.open("one.zarr"))


def test_colours_must_rise(refused, image):
    assert "--vmin" in refused("plot image.zarr --vmin 5 --vmax 1 -o out.png")


def test_edges_of_a_colour_picture_are_white_on_black(run):
    pixels = np.zeros((30, 40, 3), np.uint8)
    pixels[:, 20:] = 200, 50, 0
    Image.fromarray(pixels).save("in.png")
    run("edges in.png -o out.png")
    with Image.open("out.png") as picture:
        found = np.asarray(picture)
    assert (found.shape, set(found.flat)) == ((30, 40), {0, 255})
    assert set(np.nonzero(found)[1]) <= {18, 19, 20, 21}


def test_enhance(run, image):
    run("enhance image.zarr --gain 3 --sigma 0.05 -o out.zarr")
    expected = ski.exposure.enhance_wavelet(image, gain=3, sigma=0.05)
    xr.testing.assert_allclose(hx.open("out.zarr"), expected)


@pytest.mark.parametrize("options", ["-w hex-bior-axial2 -l 2", "--undecimated -l 1"])
def test_coefficients_pass_through_netcdf(run, days, options):
    run(f"decompose days.zarr {options} -o coeffs.zarr")
    run("convert coeffs.zarr -o coeffs.nc")
    run("reconstruct coeffs.nc -o back.zarr")
    xr.testing.assert_allclose(hx.open("back.zarr"), days)


def test_an_overview_of_a_region(run, image):
    run("decompose image.zarr -l 2 -o coeffs.zarr")
    run("reconstruct coeffs.zarr -l 1 --region 150,220,300,300 -o out.zarr")
    expected = hx.waverec(hx.wavedec(image, level=2), level=1, region=(150, 220, 300, 300))
    xr.testing.assert_allclose(hx.open("out.zarr"), expected)


@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_compress_keeps_its_tolerance(run, image, suffix):
    run(f"compress image.zarr -t 0.1 -o small.{suffix}")
    run(f"reconstruct small.{suffix} -o back.zarr")
    assert 0.05 < abs(hx.open("back.zarr") - image).max() <= 0.1


def test_options_that_select(run, days):
    polygon = {"type": "Polygon", "coordinates": [[[100, 200], [400, 200], [300, 390], [100, 200]]]}
    Path("area.geojson").write_text(json.dumps(polygon))
    run("convert days.zarr --where height>1.5 --region area.geojson --mean -o mean.zarr")
    expected = days.where(days > 1.5).hex.clip(polygon).mean("time")
    xr.testing.assert_allclose(hx.open("mean.zarr"), expected)
    run("convert days.zarr --select time=2024-01-02 -o day.zarr")
    xr.testing.assert_equal(hx.open("day.zarr"), days[1])


def test_passes_of_one_orbit_without_interference(run, passes):
    run(
        "convert",
        passes[0].parent,
        *["--orbit", "descending", "--where", "rfi_prob<0.1", "-o", "o.zarr"],
    )
    product = hx.open_smos(passes[1])
    expected = product["Soil_Moisture"].where(product["RFI_Prob"] < 0.1)
    np.testing.assert_array_equal(hx.open("o.zarr")[0], expected)


def test_plots_take_any_text(run, image):
    hx.save(image.rename("$\\bad{$\x1b").assign_attrs(units="$^$"), "named.zarr")
    run("plot named.zarr --title $\\worse{$ --cmap magma --vmin 0 --dpi 40 -o map.png")
    run("decompose named.zarr -l 1 -o coeffs.zarr")
    run("plot coeffs.zarr --dpi 40 -o bands.png")
    for name in ("map.png", "bands.png"):
        with Image.open(name) as picture:
            assert len(picture.getcolors(2**24)) > 100


def test_verify_lists_the_damage(run, command, image):
    assert "sound" in run("verify image.zarr").out
    Path("image.zarr/height/c/0/0").unlink()
    status, out, err = command("verify image.zarr")
    assert (status, out, err.count("\n")) == (1, "height/c/0/0 is missing\n", 1)


def test_banks(run):
    assert [line.split()[0] for line in run("banks").out.splitlines()[1:]] == hx.list_banks()
    assert "[[2, 0], [0, 2]]" in run("banks hex-haar").out
