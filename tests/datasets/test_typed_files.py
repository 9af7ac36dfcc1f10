"""Files whose cells have types, which their displayed text or their raw numbers hide."""

import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pyarrow
import pytest
from pyarrow import feather, parquet
from test_layouts import expected, read, units

import lifetest as lt
from lifetest.data.life_data import details_of

NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text")
)
SPREADSHEET = "application/vnd.oasis.opendocument.spreadsheet"
MANIFEST = (
    '<manifest:manifest xmlns:manifest="urn:oasis:names:tc:opendocument:xmlns:manifest:1.0">'
    '<manifest:file-entry manifest:full-path="content.xml" manifest:media-type="text/xml"/>'
    "</manifest:manifest>"
)
COMMENT = "<office:annotation><text:p>checked twice</text:p></office:annotation>"


def cell(shown, kind="string", value=None, attributes="", inside=""):
    name = {"float": "value", "string": None}.get(kind, f"{kind}-value")
    typed = f'office:{name}="{value or shown}"' if name else ""
    return (
        f'<table:table-cell office:value-type="{kind}" {typed} {attributes}>{inside}'
        f"<text:p>{shown}</text:p></table:table-cell>"
    )


def row(*cells, attributes=""):
    return f"<table:table-row {attributes}>{''.join(cells)}</table:table-row>"


def ods(*rows):
    content = (
        f"<office:document-content {NAMESPACES}><office:body><office:spreadsheet>"
        f'<table:table table:name="Test">{"".join(rows)}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", SPREADSHEET)
        archive.writestr("content.xml", content)
        archive.writestr("META-INF/manifest.xml", MANIFEST)
    return io.BytesIO(file.getvalue())


def test_an_ods_file_is_read_by_its_values_and_not_by_what_it_shows():
    book = ods(
        row(cell("Life"), cell("Failed"), cell("Lot")),
        row(
            cell("12:15:00", "time", "PT36H15M00S"),
            cell("WAHR", "boolean", "true"),
            cell("A", attributes='table:number-rows-spanned="2"', inside=COMMENT),
        ),
        row(
            cell("10:30:00", "time", "PT1234H30M00S"),
            cell("TRUE", "boolean", "true", inside=COMMENT),
            "<table:covered-table-cell/>",
        ),
        row(cell("02:00:00", "time", "P2DT2H"), cell("FALSCH", "boolean", "false"), cell("B")),
        row(
            '<table:table-cell table:number-columns-repeated="16384"/>',
            attributes='table:number-rows-repeated="1048570"',
        ),
    )
    data = lt.read(book, quiet=True)
    assert units(data) == expected("36.25 1234.5 50+")
    assert data.covariates.Lot.tolist() == ["A", "A", "B"]


def test_repeated_and_hidden_rows_of_an_ods_file():
    rows = [
        row(cell("time")),
        row(cell("5", "float"), attributes='table:number-rows-repeated="2"'),
        row(cell("1.235", "float", "1234.5"), attributes='table:visibility="filter"'),
    ]
    with pytest.warns(lt.LifetestWarning, match=r"skip_rows=\[4\]"):
        assert lt.read(ods(*rows), quiet=True).times.tolist() == [5, 5, 1234.5]


def test_compressed_files_are_refused_before_they_are_unpacked(monkeypatch):
    monkeypatch.setattr("lifetest.datasets.ods.sheet_of", None)
    many = row(cell("5", "float"), attributes='table:number-rows-repeated="6000000"')
    with pytest.raises(lt.InputError, match="6,000,001 rows is more than the limit"):
        lt.read(ods(row(cell("time")), many))
    wide = row(cell("5", "float", attributes='table:number-columns-repeated="900000000"'))
    with pytest.raises(lt.InputError, match="900,000,000 columns"):
        lt.read(ods(wide))
    monkeypatch.setattr("lifetest.datasets.sources._of_frame", None)
    long = pyarrow.table({"time": pyarrow.repeat(1, 6_000_000)})
    broad = pyarrow.table({f"x{k}": [1] for k in range(2001)})
    for table, message in ((long, "6,000,000 rows"), (broad, "2,001 columns")):
        for write in (parquet.write_table, feather.write_feather):
            write(table, file := io.BytesIO())
            with pytest.raises(lt.InputError, match=message):
                lt.read(io.BytesIO(file.getvalue()))


DATES = pd.DataFrame(
    {
        "installed": pd.to_datetime(["2024-01-01", "2024-01-05"]),
        "failed on": pd.to_datetime(["2024-01-31", None]),
    }
)


def test_dates_that_an_xlsx_file_stores_as_text():
    book = openpyxl.Workbook(iso_dates=True)
    book.active.append(["installed", "failed on"])
    book.active.append([datetime.datetime(2024, 1, 1), datetime.datetime(2024, 1, 31)])
    book.active.append([datetime.datetime(2024, 1, 5)])
    book.save(file := io.BytesIO())
    data = lt.read(io.BytesIO(file.getvalue()), as_of="2024-03-01", quiet=True)
    assert units(data) == expected("30 56+")


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ["columns", "records", "split"])
@pytest.mark.parametrize("names", [["installed", "failed on"], ["von", "bis"]])
def test_dates_that_json_holds_as_milliseconds(orient, names):
    text = DATES.set_axis(names, axis=1).to_json(orient=orient, date_format="epoch")
    data = lt.read(text, as_of="2024-03-01", quiet=True)
    assert units(data) == expected("30 56+") and details_of(data).unit == "days"


FRAME = pd.DataFrame({"hours": [5.5, 8, 9], "failed": [True, False, True], "id": list("abc")})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.assign(tags=[["x", "y"], [], ["z"]], maker=[{"name": "m"}] * 3),
        FRAME.set_index("id", drop=False),
        FRAME.set_index(["id", "hours"]),
        FRAME.set_axis([7, 7, 3]),
    ],
)
def test_lists_and_indexes_in_parquet_do_no_harm(frame):
    frame.to_parquet(file := io.BytesIO())
    assert units(lt.read(io.BytesIO(file.getvalue()), quiet=True)) == expected("5.5 8+ 9")


def test_late_entry_as_r_pads_it():
    assert units(read('surv / "(  5, 50+]" / "( 10,120 ]"')) == expected("5:50+ 10:120")
