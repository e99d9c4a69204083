"""The tables in docs/banks.md. ``python -m tests.banks.table`` writes them again."""

from pathlib import Path

import hexarray as hx
from hexarray.banks._recipes import RECIPES
from hexarray.design._taps import determinant
from tests.banks.support import exponents

PAGE = Path(__file__).parents[2] / "docs" / "banks.md"
START = "<!-- From here on, written by python -m tests.banks.table -->\n"
HEADINGS = {"hexagonal": "On hexagons", "square": "On squares", "line": "On a line"}
MEASURES = ("Bank", "Kind", "Bands", "Taps", "Symmetry", "Sum rules", "Smoothness", "Noise gain")


def table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def sides(values, form=""):
    return " / ".join(dict.fromkeys(format(round(value, 9), form) for value in values))


def kind(bank):
    redundant = len(bank.analysis) > abs(determinant(bank.dilation))
    if bank.analysis == bank.synthesis:
        return "tight frame" if redundant else "orthogonal"
    return "dual frames" if redundant else "biorthogonal"


def measures(name):
    bank = hx.filter_bank(name)
    low, *high = bank.noise_gains()
    details = " to ".join(dict.fromkeys(f"{round(gain, 9):.2f}" for gain in (min(high), max(high))))
    return (
        f"`{name}`",
        kind(bank),
        str(len(bank.analysis)),
        sides(sum(len(taps.values) for taps in side) for side in (bank.synthesis, bank.analysis)),
        str(bank.symmetry()),
        sides(bank.sum_rules()),
        sides(exponents(name), ".4f"),
        f"{round(low, 9):.2f}; {details}",
    )


def generated():
    parts = []
    for lattice, heading in HEADINGS.items():
        names = [name for name, recipe in RECIPES.items() if recipe.lattice == lattice]
        advice = [(f"`{name}`", RECIPES[name].advice, RECIPES[name].source) for name in names]
        parts += [
            f"## {heading}\n",
            table(("Bank", "When to choose it", "Source"), advice),
            table(MEASURES, map(measures, names)),
        ]
    alternation = [
        (
            f"`{name}`",
            sides(exponents(name), ".4f"),
            sides(hx.filter_bank(name).sobolev(alternating=True), ".4f"),
        )
        for name in hx.list_banks()
        if name.startswith("sqrt7")
    ]
    parts += [
        "## Smoothness on H3\n",
        "H3's levels turn left and right by turns, so every second level uses `bank.mirrored()`.\n",
        table(("Bank", "One turn throughout", "Alternating"), alternation),
    ]
    return "\n".join(["", *parts])


def page():
    return PAGE.read_text(encoding="utf-8").partition(START)[0] + START + generated()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
