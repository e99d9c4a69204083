import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

PAGE = Path(__file__).parents[2] / "docs/tutorial-smos.md"


def blocks():
    """The page's code: the choice of files, the day and the month."""
    return re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    def run():
        monkeypatch.chdir(tmp_path)
        names = {}
        exec("".join(blocks()), names)
        for picture in ("smos-day.png", "smos-month.png"):
            colours = plt.imread(picture)[..., :3]
            left_of_the_colour_bar = colours[:, : 2 * colours.shape[1] // 3]
            assert (np.ptp(left_of_the_colour_bar, axis=-1) > 0.2).sum() > 500
        return names

    yield run
    plt.close("all")


def test_each_job_takes_under_ten_lines():
    _, day, month = blocks()
    assert day.count("\n") < 10
    assert month.count("\n") < 10


def test_on_generated_passes(run_page, monkeypatch):
    monkeypatch.delenv("HEXARRAY_REFERENCE", raising=False)
    page = run_page()
    assert "generated" in plt.gca().get_title()
    truth = page["day"]["True_Soil_Moisture"].mean("time").compute()
    misfit = page["mean"] - truth
    assert (misfit / page["sigma"]).std() == pytest.approx(1, abs=0.02)
    for result in ("daily", "monthly"):
        assert (page[result] - truth).std() < 0.5 * misfit.std()


def test_on_real_passes(reference, run_page):
    page = run_page()
    assert "ESA" in plt.gca().get_title()
    assert (page["day"].sizes["time"], page["month"].sizes["time"]) == (11, 19)
    assert 50_000 < page["daily"].count() < page["monthly"].count() == page["mean"].count()
    assert 0 < abs(page["monthly"] - page["mean"]).median() < page["sigma"].median()
