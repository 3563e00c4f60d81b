import datetime
import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from orchestrator.tables.files import reading, records
from orchestrator.tables.files.reading import read_table, row_number
from stopping.validation import InputError

CLEAN = "name,servers,rate,cost\nCafé,1,0.5,1200.5\n007,2,1.25,13000.25\nNA,3,2.5,900\n"
EXPECTED = {
    "name": ["Café", "007", "NA"],
    "servers": [1, 2, 3],
    "rate": [0.5, 1.25, 2.5],
    "cost": [1200.5, 13000.25, 900.0],
}
HEAD, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def cells(frame):
    """Values with their types, so that 1, 1.0 and "1" differ."""
    columns = frame if isinstance(frame, dict) else {n: frame[n].tolist() for n in frame}
    return {name: [None if pd.isna(v) else repr(v) for v in row] for name, row in columns.items()}


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


VARIANTS = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "spaces": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.strip().replace(",", '", "').replace("\n", '"\n"') + '"',
    "decimal comma": GERMAN,
    "decimal comma and tabs": GERMAN.replace(";", "\t"),
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "quoted decimal comma": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": CLEAN.replace("13000.25", '"13,000.25"'),
    "thousands points": GERMAN.replace("13000", "13.000"),
    "thousands spaces": GERMAN.replace("13000", "13\xa0000"),
    "currency": CLEAN.replace("1200.5", "$1200.50").replace("13000.25", '"$13,000.25"'),
    "exponent": CLEAN.replace("1.25", "1.25E+00"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Staffing, 2024\n\n" + CLEAN,
    "padded title": "Staffing,,,\n,,,\n" + CLEAN,
    "details": "Exported,2024-01-01\nSeed,42\n" + CLEAN,
    "comment": "# a, b, c, d\n" + CLEAN,
    "groups": "Who,Inputs,Inputs,Result\n" + CLEAN,
    "merged groups": ",Inputs,,Result\n" + CLEAN,
    "units": f"{HEAD}\n,(count),1/h,EUR\n{BODY}",
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n") + ",,,\n",
    "margin": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "totals": CLEAN + "Total,6,,15100.75\n",
    "footnote": CLEAN + "\nSource: planning\n",
    "joined files": CLEAN.replace("\nNA", f"\n{HEAD}\nNA"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "json": json.dumps(pd.DataFrame(EXPECTED).to_dict("records")),
    "json wrapped": json.dumps({"version": 1, "rows": pd.DataFrame(EXPECTED).to_dict("records")}),
    "json columns": json.dumps(EXPECTED).encode("utf-16"),
    "json of pandas": pd.DataFrame(EXPECTED).to_json(),
    "json split": pd.DataFrame(EXPECTED).to_json(orient="split"),
    "json lines": pd.DataFrame(EXPECTED).to_json(orient="records", lines=True) + "\n",
    "parquet": pd.DataFrame(EXPECTED, index=[5, 2, 9]).to_parquet(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_file(read, variant):
    assert cells(read(VARIANTS[variant])) == cells(EXPECTED)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1,x\n,\n,y\n", {"a": [1, None], "b": ["x", "y"]}),
        ("id\n007\n12\n1e3\n", {"id": ["007", "12", "1e3"]}),
        ("region\nNA\nNone\nnan\nnull\n", {"region": ["NA", "None", "nan", "null"]}),
        ("cap\n1\n2\nunlimited\n", {"cap": [1, 2, "unlimited"]}),
        ("on,x\nTRUE,-inf\nfalse,+2\n", {"on": [True, False], "x": [-np.inf, 2.0]}),
        ("seed\n18446744073709551615\n1\n", {"seed": [2**64 - 1, 1]}),
        ("rate\n1,5\n2\n", {"rate": [1.5, 2.0]}),
        ("plan name\nPlan 1\nPlan 2\n", {"plan name": ["Plan 1", "Plan 2"]}),
        ("name\nred, large\nblue\nsmall\n", {"name": ["red, large", "blue", "small"]}),
        ("Policies\n\nname\nfifo\nlifo\n", {"name": ["fifo", "lifo"]}),
        ("Policies\nname,kind\nA,fifo\nB,lifo\n", {"name": ["A", "B"], "kind": ["fifo", "lifo"]}),
        ("By,me\nSeed,42\n\ns,S\n1,2\n3,4\n", {"s": [1, 3], "S": [2, 4]}),
        ("s,S\n1,2\n", {"s": [1], "S": [2]}),
        (",s,S\n0,1,2\n1,3,4\n", {"column1": [0, 1], "s": [1, 3], "S": [2, 4]}),
        ("n,cap\nbase,none\nb,2\nc,3\n", {"n": ["base", "b", "c"], "cap": ["none", 2, 3]}),
        ("n,x\nlow,1\nhigh,3\ntotal,7\n", {"n": ["low", "high", "total"], "x": [1, 3, 7]}),
        ("n,x,note\na,1\n\nb,2,new\n", {"n": ["a", "b"], "x": [1, 2], "note": [None, "new"]}),
        ("n,x\na,1\nb,2\nc,3\nd,\n", {"n": list("abcd"), "x": [1, 2, 3, None]}),
        ("rep,1,2\n1,3,4\n2,5,6\n", {"rep": [1, 2], "1": [3, 5], "2": [4, 6]}),
        ('n,x\n5" pipe,1\n"a\nb",2\n', {"n": ['5" pipe', "a\nb"], "x": [1, 2]}),
        ("n,tags\nA,x;y\nB,x;z\n", {"n": ["A", "B"], "tags": ["x;y", "x;z"]}),
        ("v,x\n1.2.3,1.234\n1.2.4,2.345\n", {"v": ["1.2.3", "1.2.4"], "x": [1.234, 2.345]}),
        ("a;b\n1.234;0,5\n2;1\n", {"a": [1234, 2], "b": [0.5, 1.0]}),
        ("1 20 0.5\n2 30 1.5\n", {"column1": [1, 2], "column2": [20, 30], "column3": [0.5, 1.5]}),
        (" 1  20\r\n10  30 \r\n", {"column1": [1, 10], "column2": [20, 30]}),
        ("1,20\n2,30\n", {"column1": [1, 2], "column2": [20, 30]}),
        ("A,1\nB,2\n", {"column1": ["A", "B"], "column2": [1, 2]}),
        ("a;b\nx\xa0y;1\xa0388,809\n", {"a": ["x y"], "b": [1388.809]}),
        ('[{"a": "5", "b": "007"}]', {"a": [5], "b": ["007"]}),
        ('[{"a": "5", "b": 7}]', {"a": ["5"], "b": [7]}),
        ("5\n6\n", {"column1": [5, 6]}),
        ("# s S\n1 2\n3 4\n", {"s": [1, 3], "S": [2, 4]}),
    ],
)
def test_cells_keep_their_meaning(read, text, expected):
    assert cells(read(text)) == cells(expected)


@pytest.mark.parametrize(
    ("content", "message", "options", "value"),
    [
        ("a;b\nx;1.234\n", r"row 2 has '1.234'.*--decimal", {"decimal": ","}, 1234),
        ("a;b\nx;1,234\n", r"row 2 has '1,234'.*--decimal", {"decimal": ","}, 1.234),
        ('a,b\nx,"1,234"\n', r"row 2 has '1,234'.*decimal='\.'", {"decimal": "."}, 1234),
        ('a,b\nx,"20,40"\n', "a number or a label", {"decimal": "."}, "20,40"),
        (
            "a,b\n1,Да\n".encode("cp1251"),
            "'1,Да' in cp1251.*--encoding",
            {"encoding": "cp1251"},
            "Да",
        ),
        ("a,b\n1,Łódź\n".encode("cp1250"), "Line 2", {"encoding": "cp1250"}, "Łódź"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, message, options, value):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options)["b"].tolist() == [value]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("a,b\n", "no rows"),
        (np.random.default_rng(1).bytes(2000), "not a table"),
        (b"PK\x03\x04junk", "workbook"),
        (b"PAR1\x15junk", "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "Cannot read"),
        ("<html><table>", "web page"),
        ("Title\na,b,a\n1,2,3\n", r"'a' is a duplicate: columns 1 and 3.*row 2"),
        ("a,b\n1,2\n3,4\n\nc,d\n5,6\n7,8\n", "rows 1 and 5 both look like the header"),
        ("Report,Staffing\ns,S\n1,2\n3,4\n", "rows 1 and 2 both .*--header 2"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3 .* has 3 cells"),
        ("a,b\n1,2,5\n3,4,5\n", "row 2 .* has 3 cells"),
        ('a,b\n1,"x\n2,y\n', "row 2 opens a quote"),
        ("a;b\nx;1.5\ny;2,5\n", "mixes decimal marks: row 2 has '1.5', and row 3 has '2,5'"),
        ("a,b\nééé,1\n".encode() + b"\xe9,2\n", "line 3 .* is not UTF-8"),
        ('{"a": 1}\n{"a": }\n', "line 2 is not valid JSON"),
        ('[{"a": 1, "a": 2}]', "'a' twice"),
        ('[{"a": 1}, 3]', "item 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"header": 0},
        {"header": 99},
        {"decimal": ";"},
        {"separator": "::"},
        {"encoding": "klingon"},
        {"encoding": "ascii"},
        {"columns": "a,b"},
    ],
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(CLEAN, **options)


@pytest.mark.parametrize("title", ["", "Title\n\n", "A; wider; title; than; the; table\n"])
@pytest.mark.parametrize("end", ["", "\n\n", "\nSource: planning\n"])
def test_a_long_file_reads_as_a_short_one(read, title, end):
    head, body = GERMAN.split("\n", 1)
    frame = read(f"{title}{head}\n{body * 100}\n{body}{end}")
    assert cells(frame) == cells({name: values * 101 for name, values in EXPECTED.items()})
    assert row_number(frame, 302) == 305 + title.count("\n")
    with pytest.raises(InputError, match=r"row 302 .* has 5 cells"):
        read(f"{head}\n{body * 100}a;1;2;3;4\n")


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="a folder"):
        read_table(tmp_path)


def test_limits(read, monkeypatch):
    monkeypatch.setattr(records, "MAX_ALTERNATIVES", 2)
    for variant in ("clean", "parquet"):
        with pytest.raises(InputError, match="3 rows, and the limit is 2"):
            read(VARIANTS[variant])
    monkeypatch.setattr(reading, "MAX_BYTES", 1000)
    for content in (CLEAN * 100, gzip.compress(CLEAN.encode() * 100)):
        with pytest.raises(InputError, match="Save it as Parquet"):
            read(content)


def test_a_workbook_counts_by_its_unpacked_size(tmp_path):
    workbook(tmp_path / "a.xlsx", table=[["x"], [1]])
    with zipfile.ZipFile(tmp_path / "a.xlsx", "a") as book:
        book.getinfo("xl/worksheets/sheet1.xml").file_size = 2**31  # as its directory states it
        book.comment = b"so that the directory is written again"
    with pytest.raises(InputError, match=r"over 2 GB unpacked\. Save the sheet as"):
        read_table(tmp_path / "a.xlsx")


def test_header_and_columns(read):
    assert cells(read("1 20\n2 30\n", columns="i, s")) == cells({"i": [1, 2], "s": [20, 30]})
    assert read("fifo\nlifo\n", header="none", columns=["rule"])["rule"].tolist() == [
        "fifo",
        "lifo",
    ]
    assert list(read("10,20\n1,2\n", header=1)) == ["10", "20"]
    assert list(read("a,a\n1,2\n", columns="a,b")) == ["a", "b"]


def test_rows_keep_the_numbers_of_the_file(read):
    frame = read("Title\n\na,b\n1,2\n\n3,4\n5,6\n")
    assert [row_number(frame, at) for at in range(3)] == [4, 6, 7]


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_workbook_reads_as_the_clean_file(tmp_path):
    rows = [["Staffing"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read"], ["me"]], Plans=[[None, *r] for r in rows])
    frame = read_table(path)
    assert cells(frame) == cells(EXPECTED)
    assert row_number(frame, 0) == 4


def test_sheets_are_chosen_and_keep_their_types(tmp_path):
    rows = [["x", "n", "day"], [1.234, 2, datetime.date(2024, 1, 2)], [2.345, None, None]]
    path = workbook(tmp_path / "a.xlsx", One=[["a", "b"], [1, 2]], Two=rows)
    with pytest.raises(InputError, match=r"'One', 'Two'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'Three'"):
        read_table(path, sheet="Three")
    expected = cells({"x": [1.234, 2.345], "n": [2, None], "day": ["2024-01-02", None]})
    for options in ({"sheet": "two"}, {"sheet": 2}, {"sheet": "2", "decimal": ","}):
        assert cells(read_table(path, **options)) == expected


@pytest.mark.parametrize("name", ["plans.xls", "plans.ods"])
def test_other_workbooks_read_as_the_clean_file(name):
    assert read_table(Path(__file__).with_name("saved") / name).to_dict("list") == EXPECTED


def test_feather_reads_as_the_clean_file(tmp_path):
    pd.DataFrame(EXPECTED).to_feather(tmp_path / "plans.feather")
    assert read_table(tmp_path / "plans.feather").to_dict("list") == EXPECTED
