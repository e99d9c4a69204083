"""Settings of the manual. Build it with ``sphinx-build -W docs docs/_build``."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "hexarray"
release = installed_version("hexarray")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "run_pages"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = "hexarray"
html_show_copyright = False
