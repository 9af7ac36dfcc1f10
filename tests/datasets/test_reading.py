import io

import pandas as pd
import pytest

import lifetest as lt
from lifetest.datasets import decoding

TIMES = [0.39, 1.25, 12.0, 1234.5]
# Each layout: its header, its other columns, and the failures and withdrawals that it means.
LAYOUTS = {
    "time": (["time"], [], [1] * 4, [0] * 4),
    "removed": (["Failure time (h)", "R"], [[2, 0, 0, 1]], [1] * 4, [2, 0, 0, 1]),
    "event": (
        ["time_hours", "event", "count"],
        [[1, 0, 1, 0], [2, 5, 1, 1]],
        [2, 0, 1, 0],
        [0, 5, 0, 1],
    ),
    "words": (
        ["Cycles", "Status"],
        [["Failed", "suspended", "F", "s"]],
        [1, 0, 1, 0],
        [0, 1, 0, 1],
    ),
    "censored": (["life [km]", "censored"], [[0, 1, "no", "TRUE"]], [1, 0, 1, 0], [0, 1, 0, 1]),
}


def text(rows, separator=",", end="\n"):
    return end.join(separator.join(map(str, row)) for row in rows) + end


def commas(rows):
    return [[str(cell).replace(".", ",") for cell in row] for row in rows]


def workbook(rows):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        pd.DataFrame([["Read me"]]).to_excel(writer, sheet_name="Notes", header=False, index=False)
        pd.DataFrame([["Rig 7"], [], *rows]).to_excel(writer, header=False, index=False, startcol=1)
    return buffer.getvalue()


def noted(rows):
    return [
        [name, *row, note]
        for row, name, note in zip(
            rows, ["Unit", *"ABCD"], ["Notes", "usé", "", "ok", "25 °C"], strict=True
        )
    ]


SAVES = {
    "plain": lambda rows: text(rows).encode(),
    "bom and crlf": lambda rows: text(rows, end="\r\n").encode("utf-8-sig"),
    "old mac": lambda rows: text(rows, end="\r").encode(),
    "utf-16 tabs": lambda rows: text(rows, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "code page and extra columns": lambda rows: text(noted(rows)).encode("cp1252"),
    "decimal commas": lambda rows: text(commas(rows), ";").encode(),
    "quoted decimal commas": lambda rows: text(
        [[f'"{c}"' for c in row] for row in commas(rows)]
    ).encode(),
    "declared separator": lambda rows: ("sep=;\n" + text(rows, ";")).encode(),
    "capitals and spaces": lambda rows: text(rows, " , ").upper().encode(),
    "empty rows": lambda rows: text([[], *rows[:3], [""] * 3, [], *rows[3:], []]).encode(),
    "title": lambda rows: ("Rig 7, run 3; März\nDate:,2024\n\n" + text(rows)).encode("cp1252"),
    "cyrillic title": lambda rows: ("Испытание на долговечность\n" + text(rows)).encode("cp1251"),
    "trailing separators": lambda rows: text(rows, end=",,\n").encode(),
    "xlsx": workbook,
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_it_is_saved(layout, save, tmp_path):
    header, columns, failures, withdrawn = LAYOUTS[layout]
    (tmp_path / "test.dat").write_bytes(
        SAVES[save]([header, *map(list, zip(TIMES, *columns, strict=True))])
    )
    assert lt.read(tmp_path / "test.dat").to_frame().to_dict("list") == {
        "time": TIMES,
        "failures": failures,
        "withdrawn": withdrawn,
    }


@pytest.mark.parametrize(
    "pasted",
    [
        "0.39, 1.25, 12, 1234.5.",
        "0.39 1.25 12\n1234.5",
        "0.39,1.25,12,1234.5",
        "The data are as follows:\n0.39, 1.25,\n12, 1234.5",
        "0,39; 1,25; 12; 1234,5",
        "0,39\n1,25\n12\n1.234,5",
        "time\n0.39\n1.25\n12\n1,234.5",
        "[0.39, 1.25, 12, 1.2345e3]",
        "| time | id |\n|---|---|\n| 0.39 | a |\n| 1.25 | b |\n| 12 | c |\n| 1234.5 | d |",
    ],
)
def test_pasted_numbers(pasted):
    assert lt.read(pasted).times.tolist() == TIMES


@pytest.mark.parametrize(
    "content, message, options, units",
    [
        (
            'time\n"1,234"\n950',
            "Row 2, column 'time': '1,234' is ambiguous.*decimal=",
            {"decimal": "."},
            2,
        ),
        ("1,234\n950", "Row 1.*ambiguous", {"decimal": ","}, 2),
        ("time;removed\n1.234;0\n2.500;1", "ambiguous", {"decimal": "."}, 3),
        ("hours,cycles\n1,5\n2,7", "'hours', 'cycles'.*time=", {"time": "cycles"}, 2),
        ("time,remvoed\n1,2\n2,1", "'remvoed'.*removed='remvoed'", {"removed": "remvoed"}, 5),
        ("time,flag\n1,0\n2,1", "'flag' is not recognised", {"ignore": ["flag"]}, 2),
        ("time,event,cuont\n1,0,4\n2,1,1", "'cuont'.*count=", {"count": 3}, 5),
        ("n,time\n1,5\n2,6\n3,7", "serial number", {"ignore": "n"}, 3),
        ("0.5,2\n0.7,0\n0.9,1", "no header", {"time": 1, "removed": 2}, 6),
        ("5 1\n7 0\n9 1", "no header", {"time": 1, "event": 2}, 3),
        ("a,b\n1.5,2.5\n3,4", "which column holds the times", {"time": "B"}, 2),
        ("time,event,censored\n1,1,1\n2,1,0", "Row 2.*contradicts", {"event": "event"}, 2),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, message, options, units):
    with pytest.raises(lt.InputError, match=message):
        lt.read(content)
    assert lt.read(content, **options).n == units


@pytest.mark.parametrize(
    "content, options, message",
    [
        ("Title\n\ntime,removed\n1,0\n\n-2,0", {}, "Row 6, column 'time' is -2"),
        ("time,removed\n1,\n2,", {}, "Row 2, column 'removed' is empty"),
        ("time,removed\n2,1\n1,0", {}, "Row 3.*out of order"),
        ("time,removed\n0,39,1\n0,85,1", {}, "decimal commas"),
        ("time,removed\n1,1\n2,1\n3,0", {"threshold": 1.5}, "Row 3, column 'removed'.*contradicts"),
        ("time,status\n1,1\n2,2", {}, "Row 3.*subtract 1"),
        ("time,status\n1,F\n2,lost", {}, "Row 3.*'lost' is not a status"),
        ("time\nn/a\n1\n2", {}, "Row 2.*'n/a'"),
        ("id,time\na,1\nb,2\nTotal,3", {}, "Row 4 is labelled 'Total'"),
        ("time,removed\n1,0\ntime,removed\n2,0", {}, "Row 3"),
        ("time,removed\n", {}, "no data"),
        ("missing.csv", {}, "Cannot read missing.csv"),
    ],
)
def test_bad_cells_are_named_by_row(content, options, message):
    with pytest.raises(lt.InputError, match=message):
        lt.read(content, **options)


def test_frames_round_trip_and_what_was_read_is_shown(capsys):
    fluid = lt.datasets.load("insulating_fluid")
    both = lt.LifeData.two_groups(fluid, lt.LifeData.right_censored([1, 2], [1, 0], [2, 3]))
    for data in (fluid, both):
        assert lt.read(data.to_frame()).to_frame().equals(data.to_frame())
    assert lt.read(fluid.to_frame().assign(lot="x")).plan == fluid.plan
    assert (
        "19 units, 8 failures, 11 withdrawn" in (shown := capsys.readouterr().err)
        and "kept as covariates: 'lot'" in shown
    )
    with pytest.raises(lt.InputError, match="Row 7, column 'time' is empty"):
        lt.read(pd.DataFrame({"time": [1, None], "event": [1, 1]}, index=[3, 7]))


def test_files_that_are_too_large_or_are_not_tables(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(decoding.MAX_BYTES + 1)
    with pytest.raises(lt.InputError, match="limit of 200 MB"):
        lt.read(tmp_path / "big.csv")
    for content, message in [
        (b"PK\x03\x04oops", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text"),
    ]:
        with pytest.raises(lt.InputError, match=message):
            lt.read(io.BytesIO(content))


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize(
    ("cell", "shown"), [("#DIV/0!", "#ERROR"), ("#N/A", "#ERROR"), ("=A2*2", "#NOT CALCULATED")]
)
def test_a_failed_cell_does_not_pass_for_an_empty_row(cell, shown, last, tmp_path):
    path = tmp_path / "times.xlsx"
    pd.DataFrame({"time": [1, 2, cell] + [4] * (not last)}).to_excel(path, index=False)
    with pytest.raises(lt.InputError, match=f"Row 4, column 'time': '{shown}' is not a number"):
        lt.read(path)
    pd.DataFrame({"time": [1, 2, 4], "remark": ["", cell, ""]}).to_excel(path, index=False)
    assert lt.read(path, ignore="remark").times.tolist() == [1, 2, 4]


def test_a_missing_time_in_a_lone_column_is_not_dropped():
    with pytest.raises(lt.InputError, match="index 7 is missing"):
        lt.read(pd.Series([1, None, 3], index=[3, 7, 9]))


@pytest.mark.parametrize("above", [[], ["Laufzeit"]])
@pytest.mark.parametrize("first", ["#N/A", "#DIV/0!", "NaN", ">500", "1O0"])
def test_a_spoilt_first_value_does_not_pass_for_a_title(above, first, tmp_path):
    with pytest.raises(lt.InputError, match=f"Row {len(above) + 1}"):
        lt.read("\n".join([*above, first, "2", "4"]))
    pd.DataFrame([*above, first, 2, 4]).to_excel(tmp_path / "t.xlsx", header=False, index=False)
    with pytest.raises(lt.InputError, match=f"Row {len(above) + 1}"):
        lt.read(tmp_path / "t.xlsx")


def test_a_title_may_start_with_a_number():
    assert lt.read("34 kV\ntime\n2\n4").times.tolist() == [2, 4]
