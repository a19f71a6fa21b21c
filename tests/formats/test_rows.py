import io
from math import isnan

import pytest
import xlsxwriter

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats import ReadOptions, decode, read_rows


def subjects(data, **options):
    rows = read_rows(data, "subjects.csv", ReadOptions(**options))
    masses = (rows.notation.parse(row["mass"]) for row in rows)
    return [(row["id"], row["town"], None if isnan(mass) else mass) for row, mass in zip(rows, masses, strict=True)]


def workbook(**sheets):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return out.getvalue()


EXPECTED = [("007", "Zürich", 61.5), ("012", "Genève", None)]
CLEAN = "id,town,mass\n007,Zürich,61.5\n012,Genève,\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "mac_roman"])
def test_the_encoding_is_found(encoding):
    assert decode(CLEAN.replace("\n", "\r\n").encode(encoding), "site.toml") == CLEAN


def test_a_unit_among_many_numbers_keeps_its_letters():
    text = "t (s),a (m/s²),w (°/s)\n" + "0.01,-0.5,9.81\n" * 300
    assert decode(text.encode("cp1252"), "walk.csv") == text
    assert decode(text.replace("-", "−").encode(), "walk.csv") == text.replace("-", "−")


def test_a_stated_encoding_is_used_or_refused_with_the_line():
    assert decode("id\nЁж\n".encode("cp1251"), "subjects.csv", "cp1251") == "id\nЁж\n"
    with pytest.raises(InputError, match="line 2: the file is not valid utf-8"):
        decode("id\nZürich\n".encode("cp1252"), "subjects.csv", "utf-8")
    with pytest.raises(InputError, match='"western" is no known encoding'):
        decode(b"id", "subjects.csv", "western")


@pytest.mark.parametrize(
    "text",
    [
        "id;town;mass\r007;Zürich;61,5\r012;Genève;n/a",
        "sep=;\nStudy 3;;\n;;\nid; town ;mass;;\n007;Zürich;61,5;;\n;;\n012;Genève\n;;;;5\n",
        'Site,Geneva\nid,town,mass\n="007",Zu\u0308rich,"61,5"\nid,town,mass\n012,Genève,\n',
        "id\ttown\tmass\n# weighed in May\n007\tZürich\t61.5\n012\tGenève\t\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(text):
    assert subjects(text.encode()) == EXPECTED


def test_a_workbook_reads_like_text_and_keeps_its_row_numbers():
    data = workbook(Notes=[["Ask Anna"]], People=[[], ["Study 3"], ["id", "town", "mass"], *EXPECTED])
    assert subjects(data) == EXPECTED
    assert [row.line for row in read_rows(data, "subjects.xlsx")] == [4, 5]


def test_a_choice_between_sheets_is_left_to_the_user():
    data = workbook(Old=[["id", "town", "mass"], ["1", "Bern", 90]], New=[["id", "town", "mass"], *EXPECTED])
    with pytest.raises(InputError, match="Set sheet to one of: Old, New"):
        subjects(data)
    assert subjects(data, sheet="new") == subjects(data, sheet=2) == EXPECTED


def test_a_number_that_could_be_two_is_settled_by_its_table_or_refused():
    text = b"id;town;mass\n1;Bern;1,750\n"
    with pytest.raises(ValueError, match=r'"1,750" could be 1\.750 or 1750'):
        subjects(text)
    assert subjects(text + b"2;Bern;1,8\n")[0][2] == 1.75
    assert subjects(text, decimal=".")[0][2] == 1750


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,town,mass\n1,Bern,61,5\n2,Bern,70\n", "line 2: the row has 4 cells"),
        ('id,town,mass\n1,"Bern,61\n2,Bern,70\n', "line 2: a quote is opened"),
        ("\n\n", "empty"),
    ],
)
def test_a_broken_table_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        subjects(text.encode())
