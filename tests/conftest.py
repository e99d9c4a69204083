import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    """The folder of real files and verified banks that HEXARRAY_REFERENCE names."""
    folder = os.environ.get("HEXARRAY_REFERENCE")
    if not folder:
        pytest.skip("HEXARRAY_REFERENCE is not set")
    return Path(folder).resolve()
