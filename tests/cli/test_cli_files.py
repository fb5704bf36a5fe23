"""The command's reader, without any fit."""

import gzip
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from lpdjax._base.doors import through
from lpdjax._cli.arguments import parser
from lpdjax._cli.study import read_study
from lpdjax._files import limits
from lpdjax._files.loading import ReadOptions
from lpdjax._files.recipe import Recipe
from lpdjax._files.replay import Remembered, new_rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLEAN = "Größe,dose,y\n1.5,1200.25,-0.5\n,3,2\n-2.25,4,\n0.125,5,7\n"
ROWS = [["Größe", "dose", "y"], [1.5, 1200.25, -0.5], [None, 3, 2], [-2.25, 4, None], [0.125, 5, 7]]
EXPECTED = pd.DataFrame(ROWS[1:], columns=ROWS[0], dtype=float)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(*sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def read_new_rows(file, names):
    return new_rows(file, Remembered(Recipe(), names, names), ReadOptions()).X


def with_first_column(name, cells, text=CLEAN):
    first = [name, *(f"{cell}," for cell in cells)]
    return "".join(map("".join, zip(first, text.splitlines(True), strict=True)))


@pytest.fixture
def write(tmp_path):
    def write(content):
        file = tmp_path / "table"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(file)

    return write


@pytest.fixture
def read(write):
    def read(content, response="y", *flags):
        arguments = parser().parse_args(["fit", write(content), "--response", response, *flags])
        with through("command"):
            study = read_study(arguments).training
        return pd.concat([study.X, study.response.y], axis=1).reset_index(drop=True)

    return read


QUIET = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()
    ),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\N{NO-BREAK SPACE}200"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "exponent": CLEAN.replace("0.125", "1.25E-01"),
    "decomposed accent": CLEAN.replace("ö", "o\N{COMBINING DIAERESIS}"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\n,3", "\nGröße,dose,y\n,3"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook(ROWS),
    "xlsx on a later sheet": workbook([["About", "this", "file", "here"]], ROWS),
    "xlsx with numbers as text": workbook([line.split(";") for line in EUROPEAN.splitlines()]),
    "xlsx away from the corner": workbook([[], *([None, *row] for row in ROWS)]),
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{
        f"gap {gap}": CLEAN.replace("\n,", f"\n{gap},")
        for gap in ("NA", "na", "NaN", "N/A", "#n/a", "NULL", "?", ".")
    },
}
NOTED = {
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
    "stray byte": (b"\xe9\n" + CLEAN.encode(), "not valid UTF-8"),
    "title": ("A study; of y, and more\n\n" + CLEAN, "row 1, above the header"),
    "title that is the response": ("y,,\n" + CLEAN, "above the header"),
    "sep line": ("sep=;\n" + EUROPEAN, "above the header"),
    "total": (with_first_column("who,", "abcd") + "Total,1,2,3\n", "row 6, as a total"),
    "source": (CLEAN + "\nSource: our survey\n", "row 7, as a total or a remark"),
    "comment": (CLEAN.replace("\n,3", "\n# day two\n,3"), "row 3, as a total or a remark"),
    "short row": (CLEAN.replace("4,\n", "4\n"), "Fewer cells than the header in row 4"),
    "write.csv": (with_first_column('"",', [3, 9, 4, 1]), r"column 1 \(no name\)"),
    "write.table": (with_first_column("", [3, 9, 4, 1]), "one more cell than the header"),
    "text": (with_first_column("line,", ["A549", "697", "HeLa", "HeLa"]), "line .text, as 'A549'"),
    "identifier": (with_first_column("patientID,", [7, 7, 2, 9]), r"patientID \(identifier"),
    "counter": (with_first_column("X,", [1, 2, 3, 4]), r"X \(identifier"),
    "two sheets": (workbook(ROWS, ROWS[:3]), "Several sheets"),
}
REFUSED = {
    "stray word": (CLEAN.replace(",3,", ",high,"), "Row 3, column 'dose' holds 'high'"),
    "row after a title": ("Title\n\n" + CLEAN.replace(",3,", ",1_0,"), "Row 5, column 'dose'"),
    "many of one word": ("x,y\nnd,1\nnd,2\nnd,3\n1.5,4\n", r"holds 'nd'.*2 more"),
    "infinity": (CLEAN.replace(",3,", ",-Inf,"), "'-Inf', which is infinite"),
    "word in the response": ("x,y\n1,a\n2,3\n", "column 'y' holds 'a'"),
    "names as the response": ("x,y\n1,a\n2,b\n4,c\n", "3 different words in 3 rows"),
    "ambiguous comma": ('x,y\n"1,234",1\n5,2\n', "1234 or 1.234. Pass --decimal"),
    "ambiguous point": ("x;y\n1.234;1\n5;2\n", "1.234 or 1234. Pass --decimal"),
    "one slip of the mark": ("x;y\n1.234;0.5\n2,5;2\n", "Pass --decimal"),
    "mixed marks": ("x;y\n0.5;1\n0.7;1\n2,5;2\n", "Row 4.*another decimal mark"),
    "long row": (CLEAN.replace("-2.25,4,", "-2,25,4,1"), "Row 4 has 4 cells"),
    "open quote": (CLEAN.replace(",3,", ',"3,'), "Row 3 opens a quotation"),
    "quote that closes rows later": (
        'x,y,note\n1,2,"odd\n3,4,ok\n5,6,tube 5"\n7,8,ok\n',
        "Row 2 opens a quotation",
    ),
    "quote over a row of gaps": ('x,y,note\n1,2,"odd\nnull,NA,5"\n7,8,ok\n', "Row 2 opens"),
    "repeated name": (CLEAN.replace("Größe", "dose"), "Columns 1, 2 are all named 'dose'"),
    "no response": (CLEAN.replace(",y", ",yy"), "no column named 'y'. The nearest is 'yy'"),
    "spaces as delimiter": ("x y\n1 2\n", "commas, semicolons or tabs"),
    "no predictor": ("who,y\na,1\nb,2\n", "no column of numbers"),
    "no rows": ("x,y\n", "no rows"),
    "empty": ("", "empty"),
    "binary": (bytes(range(256)), "not text"),
    "nul in a number": (CLEAN.replace("1200", "12\x0000"), "Row 2, column 'dose'"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "damaged gzip"),
    "cut xlsx": (workbook(ROWS)[:-50], "damaged"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as CSV or xlsx"),
    "xlsx error": (workbook([*ROWS, ["#DIV/0!", 1, 1]]), "Row 6, column 'Größe' holds '#DIV/0!'"),
    "uncomputed formula": (workbook([*ROWS, [1, "=A2", 1]]), "B6 is a formula"),
}


@pytest.mark.parametrize("name", QUIET)
def test_reads_as_the_clean_table(read, name):
    with warnings.catch_warnings(action="error"):
        pd.testing.assert_frame_equal(read(QUIET[name]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("name", NOTED)
def test_reads_as_the_clean_table_with_a_note(read, name):
    content, note = NOTED[name]
    with pytest.warns(UserWarning, match=note):
        pd.testing.assert_frame_equal(read(content), EXPECTED, check_exact=True)


@pytest.mark.parametrize("name", REFUSED)
def test_refuses_and_names_the_cause(read, name):
    content, cause = REFUSED[name]
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_other_code_pages_are_detected(read):
    names = ["температура воздуха", "давление", "влажность почвы", "скорость ветра", "y"]
    assert list(read((",".join(names) + "\n5,4,3,2,1\n").encode("cp1251"))) == names


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1250", "výška těla"), ("cp1254", "yağ ölçüsü"), ("mac_roman", "Größe")],
)
def test_a_guessed_code_page_is_said_to_be_one(read, encoding, name):
    content = f"{name},y\n5,1\n".encode(encoding)
    with pytest.warns(UserWarning, match="a guess.*--encoding"):
        read(content)
    with warnings.catch_warnings(action="error"):
        assert list(read(content, "y", "--encoding", encoding)) == [name, "y"]


def test_a_quoted_cell_may_span_lines(read):
    assert list(read('x,y,note\n5,2,"first, and\nsecond"\n3,4,ok\n')["x"]) == [5, 3]
    prose = 'x,y,note\n5,2,"first\nthen one, another, a third"\n3,4,ok\n'
    assert list(read(prose)["x"]) == [5, 3]


@pytest.mark.parametrize("value", [0, ""])
def test_a_formula_that_was_never_computed_is_neither_zero_nor_a_gap(read, value):
    with xlsxwriter.Workbook(stream := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "twice", "y"])
        for row in (1, 2):
            sheet.write_row(row, 0, [row + 0.5, None, 7])
            sheet.write_formula(row, 1, f"=2*A{row + 1}", value=value)
    with pytest.raises(ValueError, match="B2 is a formula"):
        read(stream.getvalue())
    assert list(read(stream.getvalue(), "y", "--drop", "twice")) == ["x", "y"]


def test_classes_that_look_alike_are_one(read):
    content = "x,y\n5,é a\n3,e\N{COMBINING ACUTE ACCENT}\N{NO-BREAK SPACE}a\n2,b\n9,b\n"
    assert list(read(content)["y"]) == ["é a", "é a", "b", "b"]


def test_names_match_exactly_before_any_case(read):
    assert list(read(CLEAN, " Y ")) == ROWS[0]
    assert list(read("y,Y\n5,2\n", "Y")) == ["y", "Y"]
    assert list(read("Y,y\n5,2\n", "Y")) == ["y", "Y"]


@pytest.mark.parametrize("name", ["lipid", "rank", "NO", "age"])
def test_whole_numbers_are_not_taken_for_identifiers(read, name):
    assert name in read(f"{name},y\n3,1\n1,2\n8,3\n")


def test_options(read):
    assert list(read("a,b,c,y\n5,x,3,1\n7,2,3,1\n", "y", "--drop", "A,b")) == ["c", "y"]
    gappy = read("x,y\n-999.0,1\nn.d.,2\n3,3\n", "y", "--na", "-999", "N.D.")
    np.testing.assert_array_equal(gappy["x"], [np.nan, np.nan, 3])
    assert read("x;y\n1.234;1\n", "y", "--decimal", "comma")["x"][0] == 1234
    assert read("x;y\n1.234;1\n", "y", "--decimal", "point")["x"][0] == 1.234
    with pytest.raises(ValueError, match="nearest is 'dose'"):
        read(CLEAN, "y", "--drop", "dos")


def test_booleans_are_numbers(read):
    assert list(read("x,y\nTRUE,1\nfalse,2\n")["x"]) == [1, 0]
    assert list(read(workbook([["x", "y"], [True, 1], [False, 2]]))["x"]) == [1, 0]


def test_a_workbooks_numbers_do_not_follow_its_texts_mark(read):
    assert list(read(workbook([["x", "y"], [1.234, "0,5"], [2, "1,5"]]))["x"]) == [1.234, 2]


def test_new_rows_are_matched_by_name_and_keep_their_labels(write):
    rows = read_new_rows(write("b,who,A\n1,p,2\nNA,q,NA\n"), ["a", "b"])
    assert (rows.index.name, list(rows.index)) == ("who", ["p", "q"])
    np.testing.assert_array_equal(rows, [[2, 1], [np.nan, np.nan]])
    rows = read_new_rows(write("a\n1,5\n\n2,5\n"), ["a"])
    assert rows["a"].to_dict() == {2: 1.5, 4: 2.5}
    with pytest.raises(ValueError, match="no column named 'b', 'c'"):
        read_new_rows(write("a,d\n1,2\n"), ["a", "b", "c"])


def zipped(text):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", text)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode()), zipped])
def test_the_size_limit_counts_uncompressed_bytes(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 bytes"):
        read(pack(CLEAN * 100))


def test_small_files_of_vast_shape_are_refused(read):
    with pytest.raises(ValueError, match="100,000 columns"):
        read("y" + "," * 200_000)
    with pytest.raises(ValueError, match="50,000,000 cells"):
        read("x,y\n" + "1,2\n" * 1000 + "," * 90_000)
    with pytest.raises(ValueError, match="50,000,000 cells"):
        read(workbook([*ROWS, *[[]] * 5000, {"XFD": 1}]))
