"""What the README and the architecture page say of the project as a whole."""

import ast
import json
import re
from pathlib import Path

import shapely

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"io"},
    {"accessor", "data", "dataset_accessor", "plot"},
    {"mapping"},
    {"archive"},
    {"transforms"},
    {"grids"},
    {"engine"},
    {"banks"},
    {"design"},
    {
        "image",
        "surface",
        "place",
        "parallelogram",
        "memory",
        "_internals",
        "corrections",
        "lattice",
        "box",
        "_extras",
    },
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports(package):
    """Pairs of a source file's path in its package, and a dotted name that it imports, split."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    name = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                    yield path.relative_to(ROOT / package), name.split(".")


def test_imports_point_down():
    for path, (package, *rest) in imports("hexarray"):
        own = path.parts[0].removesuffix(".py")
        assert package != "hexarray_skimage" or own == "cli", path
        if package == "hexarray":
            used = rest[0] if rest and rest[0] in DEPTH else "__init__"
            assert DEPTH[used] >= DEPTH[own], f"{path} imports {used}"


def test_only_a_public_namespace_hides_its_modules():
    for package in ("hexarray", "hexarray_skimage"):
        for path in (ROOT / package).glob("*/**/[!_]*.py"):
            assert not is_public(path.parent), f"{path} needs an underscore"
        for path in (ROOT / package).glob("*/**/_[!_]*.py"):
            assert is_public(path.parent), f"{path} needs no underscore"


def is_public(folder):
    if folder.parent.name == "hexarray_skimage":
        return not folder.name.startswith("_")
    return folder.parent.name == "hexarray" and folder.name in ("banks", "design", "plot")


def test_one_module_imports_the_private_parts_of_other_libraries():
    hidden = re.compile(r"(xarray|zarr|numba)\.core\b|\._[a-z]")
    for package in ("hexarray", "hexarray_skimage"):
        for path, name in imports(package):
            if not name[0].startswith("hexarray") and hidden.search(".".join(name)):
                assert path.name == "_internals.py", f"{path} imports {'.'.join(name)}"


def test_the_readme_examples_run(tmp_path, monkeypatch):
    text = (ROOT / "README.md").read_text("utf-8")
    hot_spots, changed_import = re.findall(r"```python\n(.*?)```", text, re.S)
    monkeypatch.chdir(tmp_path)
    exec(hot_spots, {})
    (spot,) = json.loads(Path("hot-spots.geojson").read_text("utf-8"))["features"]
    assert shapely.geometry.shape(spot["geometry"]).contains(shapely.Point(2.35, 48.86))
    names = {}
    exec(changed_import, names)
    assert 0.01 < names["edges"].sum() / names["coins"].count() < 0.1
