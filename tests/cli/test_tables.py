from pathlib import Path

import h3
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from hexarray.io.tables.batches import Column, TextBatch
from hexarray.io.tables.values import numbers

A, B, C = CELLS = sorted(h3.grid_disk("851fb467fffffff", 1))[:3]
VALUES = [1234.5, -0.25, 7.0]
CLEAN = f"h3,value\n{A},1234.5\n{B},-0.25\n{C},7\n"
GERMAN = f"h3;value\n{A};1.234,5\n{B};-0,25\n{C};7\n"
POINTS = "x,y,value\n0,0,1234.5\n10,0,-0.25\n5,8.66,7\n"


def save(text, encoding="utf-8"):
    Path("in.csv").write_bytes(text.encode(encoding))


@pytest.fixture
def read(run):
    def read(text, options="", encoding="utf-8"):
        save(text, encoding)
        run(f"convert in.csv -o out.zarr {options}")
        return hx.open("out.zarr").compute()

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        GERMAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n\n,,,\n"),
        CLEAN.replace("h3,value", ' "H3 Index" , VALUE '),
        CLEAN.replace("h3,value", "place,value"),
        CLEAN.replace("h3,value\n", ""),
        CLEAN.replace("value\n", "value\n(ID),(mm)\n"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("1234.5", "1'234.5").replace("-", "−"),
        CLEAN.replace("1234.5", "1.2345E+03").replace(",7", ",７"),
        CLEAN.replace(A, f'="{A}"').replace(B, B.upper()).replace(C, str(int(C, 16))),
        CLEAN.replace(f"{C},7", f"# checked\nh3,value\n{C},7"),
        "Rain by cell, 2024\nsource,survey\n\n" + CLEAN,
        CLEAN + "Total,1241.25\n\nNote: made up, for a test, by us\n",
        "sep=;\n" + GERMAN.replace("1.234", "1\u00a0234"),
        f"id,h3,note,value\n1,{A},dry,1234.5\n2,{B},3,-0.25\n3,{C},wet,7\n",
        f",h3,,value\n0,{A},,1234.5\n1,{B},,-0.25\n2,{C},,7\n",
        f'h3,note,value\n{A},"a, ""b""\nc",1234.5\n{B},,-0.25\n{C},d,7\n',
    ],
)
def test_h3_tables_as_people_save_them(read, text):
    cells = read(text).hex.to_h3()
    assert cells.cell_ids.values.tolist() == [int(cell, 16) for cell in CELLS]
    assert cells.values.tolist() == VALUES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings(read, encoding):
    assert read(GERMAN.replace("value", "Höhe"), encoding=encoding).name == "Höhe"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (POINTS, ""),
        (POINTS.replace(",", ";").replace(".", ","), ""),
        (POINTS.replace("x,y", "Easting (m), NORTHING (m)"), ""),
        (POINTS.replace("x,y,value\n", "").replace(",", " "), ""),
        (POINTS.replace("x,y", "u,w"), "--x-column u --y-column w"),
        ("Map of x and y\n" + POINTS + "Sum,8.66,1241.25\n", ""),
        ("cell,x,y,value\n1,0,0,1234.5\n2,10,0,-0.25\n3,5,8.66,7\n", ""),
        ("a,0,0,1234.5\nb,0,10,-0.25\nc,8.66,5,7\n", "--x-column 3 --y-column 2"),
    ],
)
def test_tables_of_points(read, text, options):
    assert read(text, options).hex.at([0, 10, 5], [0, 0, 8.66]).values.tolist() == VALUES


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "NaN", "null", "-", "#N/A"])
def test_spellings_of_a_gap(read, gap):
    assert read(CLEAN.replace("-0.25", gap)).hex.to_h3().values.tolist() == [1234.5, 7]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(B, "5.99537E+17"), "line 3 has '5.99537E+17' in the column 'h3': a spread"),
        ("id;v\n5,99537E+17;1\n5,99537E+17;2\n", "spreadsheet"),
        ("h3,v\n599536505630752000,1\n599536501335785000,2\n", "spreadsheet"),
        (CLEAN.replace(B, B[:-1]), "line 3"),
        (CLEAN.replace(C, C[:-3] + "000"), "line 4"),
        (CLEAN.replace(B, ""), "line 3"),
        (CLEAN.replace(C, A), "lines 2 and 4 are duplicates"),
        (CLEAN.replace("-0.25", "-0,25"), "line 3 has 3 fields"),
        (CLEAN.replace("-0.25", "12 mm"), "line 3 has '12 mm'"),
        (CLEAN.replace("-0.25", "1e999"), "too large"),
        (CLEAN.replace("-0.25", '"-0.25'), "line 3 opens a quote"),
        (GERMAN.replace("-0,25", "-0.25"), "no number with the decimal mark"),
        (f"h3;v\n{A};1.234\n{B};12\n", "--decimal"),
        (f'h3,v\n{A},"1,234"\n{B},12\n', "--decimal"),
        (f"h3,v,v\n{A},1,2\n", "two columns are named 'v'"),
        (f"id,h3,v\n1,{A},5%\n2,{B},6%\n", "line 2 has '5%'"),
        (f"h3,v\n{A},dry\n", "no column of plain numbers"),
        (f"date,h3,v\n01/02/2024,{A},1\n03/02/2024,{A},2\n", "the day or the month"),
        (POINTS.replace("x,y", "u,w"), "--x-column"),
        (POINTS.replace("10,0", "10,NA"), "line 3 has 'NA' in the column 'y'"),
        ("x,y,value\n", "no rows"),
        ("\n\n", "empty"),
        ("Dear reader,\nthere is no table here.\n", "no header"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_doubt_is_refused_with_its_cause(refused, text, cause):
    save(text)
    assert cause in refused("convert in.csv -o out.zarr")


@pytest.mark.parametrize(("mark", "value"), [("point", 1.234), ("comma", 1234)])
def test_the_user_settles_the_decimal_mark(read, mark, value):
    assert read(f"h3;v\n{A};1.234\n", f"--decimal {mark}").max() == value


def test_other_columns_settle_the_decimal_mark(read):
    assert read("x;y;v\n0;0;1,234\n1;0;1,234\n0,5;0,866;1,234\n").max() == 1.234


@given(st.lists(st.integers(-(10**11), 10**11), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_numbers_come_back_under_any_convention(cents, marks):
    written = [f"{one / 100:,.2f}".translate(str.maketrans(",.", marks)) for one in cents]
    found = numbers(
        Column("v", 0, [TextBatch(range(len(cents)), ["\0".join(written)])]), None, [], ";"
    )
    assert found.tolist() == [one / 100 for one in cents]


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-01-12", "2024-01-13"),
        ("12.01.2024", "13.01.2024"),
        ("1/12/24", "1/13/24"),
        ("45303", "45304"),
    ],
)
def test_a_column_of_dates_becomes_time(read, dates):
    image = read(f"h3,Date,v\n{A},{dates[1]},2\n{A},{dates[0]},1\n{B},{dates[0]},3\n")
    assert image.time.dt.strftime("%F").values.tolist() == ["2024-01-12", "2024-01-13"]
    np.testing.assert_array_equal(image.hex.to_h3(), [[1, 3], [2, np.nan]])


def test_a_usual_fill_value_draws_a_warning(run):
    save(CLEAN.replace("-0.25", "-9999"))
    assert "--nodata -9999" in run("info in.csv").err
    assert "2 valid" in run("info in.csv --nodata -9999").out


def test_points_on_a_square_grid_are_a_raster(read):
    image = read("x,y,v\n" + "".join(f"{x},{y},{x + 2 * y}\n" for x in range(6) for y in range(5)))
    x, y = image.hex.xy()
    assert image.hex.lattice.kind == "hexagonal"
    assert abs(image - x - 2 * y).max() < 1e-9


def test_parquet_ids_stay_exact_beside_a_missing_one(run, refused):
    cells = [int(cell, 16) for cell in h3.cell_to_children(h3.latlng_to_cell(48, 2, 14))]
    table = pd.DataFrame({"cell": pd.array([*cells, None], "UInt64"), "v": [*range(7), None]})
    table.to_parquet("in.parquet")
    run("convert in.parquet -o out.parquet")
    assert sorted(pd.read_parquet("out.parquet")["cell_id"]) == cells
    table[:7].astype(float).to_parquet("floats.parquet")
    assert "a float has rounded" in refused("info floats.parquet")


def test_a_name_is_no_formula_in_csv_and_comes_back(run, image):
    hx.save(image.rename("=1+1").expand_dims(site=["@a", "-b"]), "named.zarr")
    run("convert named.zarr -o out.csv")
    header, row = Path("out.csv").read_text().splitlines()[:2]
    assert (header, row[:4]) == ("site,x,y,'=1+1", "'@a,")
    run("convert out.csv -o back.zarr")
    back = hx.open("back.zarr")
    assert (back.name, set(back.site.values)) == ("=1+1", {"@a", "-b"})


def test_spots_of_a_real_slide_without_a_header(run, reference):
    table = reference / "data/other/visium_tissue_positions_list.csv"
    assert (
        "4,992 valid" in run("info", table, *["--x-column", "6", "--y-column", "5", "-v", "2"]).out
    )
