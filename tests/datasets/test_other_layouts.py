"""Layouts other than a row for each unit, other programs' words, and other kinds of file."""

import datetime
import io
import json
import re
import zipfile

import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from test_layouts import expected, read, units

import lifetest as lt
from lifetest.data.life_data import details_of
from lifetest.errors import collected_warnings

TIMES = "0.19 0.78 0.96 1.31 2.78 4.85"
WARRANTY = "Shipped in,Units,Jul,Aug,Sep / Jun,100,3,3,5 / Jul,140,,2,4 / Aug,150,,,4"
RETURNS = "9*0-1 7*1-2 5*2-3 89*3+ 134*2+ 146*1+"
LIFE_TABLE = "1,3,2000 / 2,5,1997 / 3,6,1992 / 4,9,1986 / 5,8,1977"


def weibull(data):
    return tuple(lt.mle(lt.Model(lt.Weibull, data)).params.values())


def question(text, **options):
    """The reader's one error or warning."""
    with collected_warnings() as asked:
        try:
            read(text, **options)
        except lt.InputError as error:
            return str(error)
    [words] = asked
    return words


# The Weibull's shape and scale, from a separate SciPy calculation.
@pytest.mark.parametrize(
    "text, shape, scale",
    [
        (
            "lower,upper,cens_type / 10,10,left / 10,40,interval / 40,90,interval / 25,25,right / "
            "60,60,right",
            1.0103,
            58.211,
        ),
        (
            "lower,upper,kind / 10,10,left / 10,40,interval / 40,90,interval / 25,25,right / "
            "60,60,right",
            1.0103,
            58.211,
        ),
        ("time,censored / 12,none / 30,none / 41,none / 50,right / 50,right", 1.7631, 51.789),
        ("time,left_censored / 20,1 / 20,1 / 35,0 / 60,0 / 90,0", 1.2060, 43.591),
        ("Zeit;Zensiert / 100;0 / 250;0 / 400;0 / 500;1 / 600;1", 1.3625, 562.28),
        (
            "Hours Lower,Hours Upper,Censoring Indicator,Count / 0,100,Left,4 / 100,200,Interval,6 "
            "/ 200,400,Interval,9 / 400,,Right,21",
            1.2585,
            564.61,
        ),
        (f"x_i,{TIMES.replace(' ', ',')} / R_i,2,2,2,2,2,2", 1.1488, 4.960),
        ("6, 7, 9+, 10, 13, 16, 17+, 22", 2.5278, 15.722),
        ("6, 7, 9*, 10, 13, 16, 17*, 22", 2.5278, 15.722),
        (WARRANTY, 1.3937, 15.351),
        ("left,right / 0,20 / 20,60 / 60,150 / 150,Inf / 0,Inf", 0.7769, 98.024),
    ],
)
def test_the_fit_is_that_of_the_data_as_meant(text, shape, scale):
    assert weibull(read(text)) == pytest.approx((shape, scale), rel=2e-4)


@pytest.mark.parametrize(
    "text, meant",
    [
        (
            "Table 2 / i 1 2 3 / x_i 1.5 2.5 4 / R_i 0 2 0 / i 4 / x_i 7 / R_i 1",
            "1.5 2.5 4 7 2*2.5+ 7+",
        ),
        ("$x_{i:m:n}$ & 1.5 & 2.5 & 4 \\\\ / $R_i$ & 0 & 1 & 0 \\\\", "1.5 2.5 4 2.5+"),
        ("Failure time;1,5;2,5;4 / Removed;0;1;0", "1.5 2.5 4 2.5+"),
        ("time,5,8,9 / status,F,S,F", "5 8+ 9"),
        ("6+ 7 9 / 10 13+ 16", "6+ 7 9 10 13+ 16"),
        ("Design A,Design B / 120,260 / 180,410 / 310,", "120 180 310 260 410"),
        ("Control;Coated / 120;260 / 180+;", "120 180+ 260"),
        ("150 C,175 C / 900,400 / 1200,530", "900 1200 400 530"),
        (
            "Lot,Sold,2024-12,2025-01,2025-02,Total / 2024-11,100,3,3,5,11 / 2024-12,140,0,2,4,6 / "
            "2025-01,150,0,0,4,4 / Total,390,3,5,13,21",
            RETURNS,
        ),
        ("Month,Shipped,Dec,Jan,Feb / Dec,100,3,3,5 / Jan,140,-,2,4 / Feb,150,-,-,4", RETURNS),
        ("Lot,Units,Month 1,Month 2,Month 3 / A,100,3,3,5 / B,140,2,4, / C,150,4,,", RETURNS),
        ("Lot,Units,Q2,Q3,Q4 / Q1,100,3,3,5 / Q2,140,,2,4 / Q3,150,,,4", RETURNS),
        ("Lot,Units,Jul,Aug,Sep / Jun,10,,1, / Aug,20,,,2 / Sep,7,,,", "1-2 9*3+ 2*0-1 18*1+"),
        ("time,censored,y2 / 5,none, / 8,left, / 9,interval,12 / 14,right,", "5 0-8 9-12 14+"),
        ("time,left_censored,right_censored / 5,1,0 / 8,0,0 / 9,0,1", "0-5 8 9+"),
        ("time,event / 0,0 / 5,1 / 8,0", "5 8+"),
        ("time,failed,lot / 1,1,A / 2,1,B / 3,1,C / 4,0,D / 5,1,E / 6,0,F", "1 2 3 4+ 5 6+"),
        ("time,failed,maker / 1,1,A / 2,1,B / 3,1,C / 4,0,D / 5,1,E / 6,0,F", "1 2 3 4+ 5 6+"),
        ("1 2 3 4 / 5 6 7 8", "1 2 3 4 5 6 7 8"),
    ],
)
def test_each_layout_gives_its_units(text, meant):
    assert units(read(text)) == expected(meant)


@pytest.mark.parametrize(
    "text, advice, meant",
    [
        ("Tiempo;Censura / 1;0 / 2;0 / 5;1", {"censored": "Censura"}, "1 2 5+"),
        ("Tiempo;Censura / 1;0 / 2;0 / 5;1", {"event": "Censura"}, "1+ 2+ 5"),
        ("time,keskeytys / 1,0 / 2,0 / 5,1", {"censored": "keskeytys"}, "1 2 5+"),
        ("time,vika / 1,0 / 2,0 / 5,1", {"event": "vika"}, "1+ 2+ 5"),
        ("time,censor / 4,TRUE / 7,FALSE / 9,TRUE", {"event": "censor"}, "4 7+ 9"),
        ("time,censor / 4,TRUE / 7,FALSE / 9,TRUE", {"censored": "censor"}, "4+ 7 9+"),
        ("time,status / 4,S / 7,N / 9,S", {"failure": "S"}, "4 7+ 9"),
        ("time,status,wt / 1,1,1.5 / 2,1,2.25 / 4,0,6.4", {"ignore": ["wt"]}, "1 2 4+"),
        ("1.5 2.5 4 7 / 1 0 0 2", {"layout": "rows"}, "1.5 2.5 4 7 1.5+ 2*7+"),
        ("1.5 2.5 4 7 / 1 1 1 1", {"layout": "rows"}, "1.5 2.5 4 7 1.5+ 2.5+ 4+ 7+"),
        ("1.5 2.5 4 7 / 1 1 1 1", {"layout": "plain"}, "1.5 2.5 4 7 4*1"),
        (
            "150 175 200 225 / 91 62 33 14 / 98 71 38 17",
            {"layout": "groups"},
            "91 62 33 14 98 71 38 17",
        ),
        ("150,175,200 / 91,62,33 / 98,71,", {"layout": "groups"}, "91 62 33 98 71"),
        ("north,south / 12,26 / 18,41", {"layout": "groups"}, "12 18 26 41"),
        (
            "age,returns,in service / 1,1,30 / 2,3,20 / 3,1,9",
            {"censored": "in service"},
            "1 3*2 3 30*1+ 20*2+ 9*3+",
        ),
        ("lower,upper,side / 5,5,left / 9,9,right / 7,7,left", {"event": "side"}, "0-5 9+ 0-7"),
        ("time,status / 4,1 / 7,2 / 9,2", {"failure": 2}, "4+ 7 9"),
        ("time,n / 4,30 / 7,41 / 9,52", {"count": "n"}, "30*4 41*7 52*9"),
        (
            "inspection time,failures,suspensions / 4,2,0 / 7,3,1",
            {"time": "inspection time"},
            "2*4 3*7 7+",
        ),
        ("time,status,since / 9,1,2 / 12,0,5 / 15,1,7", {"entry": "since"}, "2:9 5:12+ 7:15"),
        ("time / 1,234 / 2,500", {"decimal": ","}, "1.234 2.5"),
    ],
)
def test_following_the_advice_gives_the_data_as_meant(text, advice, meant):
    [(argument, value)] = advice.items()
    assert re.search(rf"{argument}=['\"]?{re.escape(str(value))}", question(text))
    assert units(read(text, **advice)) == expected(meant)


@pytest.mark.parametrize("header", ["months,returns,in service", "months,leaks,pumps"])
def test_a_life_table_in_whole_periods_is_read_as_exact_with_a_question(header):
    text = f"{header} / {LIFE_TABLE}"
    with pytest.warns(lt.LifetestWarning, match='timing="readouts"'):
        assert weibull(read(text)) == pytest.approx((2.1475, 34.687), rel=2e-4)
    assert weibull(read(text, timing="exact")) == pytest.approx((2.1475, 34.687), rel=2e-4)
    intervals = "3*0-1 5*1-2 6*2-3 9*3-4 8*4-5 1969*5+"
    assert units(read(text, timing="readouts")) == expected(intervals)


def test_failures_that_are_named_leave_left_censoring_as_it_is():
    text = "time,censored / 12,none / 30,left / 50,right"
    assert units(read(text, failure="none")) == expected("12 0-30 50+")
    assert units(read("time,status / 12,died / 30,left", failure="died")) == expected("12 30+")


def test_a_weight_that_is_not_whole_is_no_count():
    assert "must be whole" in question("time,status,wt / 1,1,1.5 / 2,1,2.25 / 4,0,6.4")
    assert len(read("time,status,weight / 1,1,71.5 / 2,1,82.2 / 4,0,66.4").covariates) == 3


def test_groups_become_a_covariate():
    data = read("Design A,Design B / 120,260 / 180,410 / 310,")
    assert data.covariates.group.tolist() == ["Design A"] * 3 + ["Design B"] * 2
    levels = read("150 175 200 / 91 62 33 / 98 71 38", layout="groups").covariates.group
    assert levels.tolist() == [150, 150, 175, 175, 200, 200]
    assert "Row 3" in question("Design A,Design B / 120,260 / ,410 / 310,500")


def test_a_warranty_table_forecasts_its_returns_under_either_reading():
    for layout, params, returns in (
        (None, (1.3937, 15.351), 15.40),
        ("warranty-exact", (2.4928, 6.6951), 28.6),
    ):
        data = read(WARRANTY, layout=layout)
        assert weibull(data) == pytest.approx(params, rel=2e-4)
        with collected_warnings():
            forecast = lt.predict_fleet(lt.mle(lt.Model(lt.Weibull, data)), [1])
        assert forecast.expected[1] == pytest.approx(returns, rel=2e-3)
    assert 'layout="warranty-exact"' in repr(read(WARRANTY))
    assert "cannot give" in question(WARRANTY.replace("150", "3"))
    assert "before it was shipped" in question(WARRANTY.replace("150,,", "150,1,"))


@pytest.mark.parametrize(
    "name, unit",
    [
        ("Hundreds of Hours", "hundreds of hours"),
        ("Hours (x1000)", "hours x1000"),
        ("Hours x1000", "hours x1000"),
        ("Cycles (millions)", "millions of cycles"),
        ("Cycles [×10^6]", "cycles ×10^6"),
        ("Miles (1000s)", "miles (1000s)"),
        ("Time (1000 h)", "1000 h"),
    ],
)
def test_a_multiplier_stays_with_the_unit(name, unit):
    assert details_of(read(f"{name},status / 1,1 / 2,0")).unit == unit


def test_day_numbers_with_a_unit_still_running():
    text = "Install date,Failure date / 45292,45322 / 45300,"
    assert "as_of=" in question(text)
    # Day 45292 is the first of January 2024.
    for as_of in ("2024-03-01", datetime.date(2024, 3, 1), 45352):
        assert units(read(text, as_of=as_of)) == expected("30 52+")


def test_rows_that_chain_without_a_name_for_their_unit_are_questioned():
    rows = "0,50,0 / 50,120,1 / 0,80,0 / 80,200,0 / 0,30,0 / 30,160,1"
    assert "column named id" in question(f"start,stop,event / {rows}")


def workbook(rows, number_format=None, epoch=None, edit=lambda name, xml: xml):
    book, raw, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for (cell,) in book.active.iter_rows(min_row=2, max_col=1) if number_format else ():
        cell.number_format = number_format
    book.save(raw)
    with zipfile.ZipFile(raw) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, edit(name, source.read(name)))
    return lt.read(io.BytesIO(edited.getvalue()), quiet=True)


def test_a_calculated_workbook_whose_formulas_all_give_zero():
    def calculated(name, xml):
        return re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", xml.replace(b' fullCalcOnLoad="1"', b""))

    rows = [["time", "censored"], [5, "=1-1"], [8, "=1-1"]]
    assert units(workbook(rows, edit=calculated)) == expected("5 8")


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
def test_durations_in_a_clocks_format(epoch):
    data = workbook([["time"], [0.5], [1.25], [59.5], [60.5], [400.5]], "h:mm", epoch)
    assert data.times.tolist() == [12, 30, 1428, 1452, 9612]
    dates = [["start", "end"], [datetime.date(1950, 1, 1), datetime.date(1950, 3, 1)]]
    assert workbook(dates, epoch=epoch).times.tolist() == [59]


FRAME = pd.DataFrame({"hours": [5.5, 8, 9], "failed": [True, False, True], "lot": list("aab")})


@pytest.mark.parametrize(
    "write",
    [
        FRAME.to_parquet,
        FRAME.set_index("hours").to_parquet,
        FRAME.to_feather,
        lambda path: FRAME.to_excel(path, engine="odf", index=False),
        *(
            lambda path, orient=orient: FRAME.to_json(path, orient=orient)
            for orient in ("records", "columns", "split", "index", "table")
        ),
        lambda path: FRAME.to_json(path, orient="records", lines=True),
        lambda path: path.write_text(json.dumps(FRAME.to_dict("list")), "utf-16"),
    ],
)
def test_other_kinds_of_file(write, tmp_path):
    write(path := tmp_path / "data.ods")
    data = lt.read(path, quiet=True)
    assert units(data) == expected("5.5 8+ 9") and list(data.covariates.lot) == list("aab")


def test_other_libraries_tables():
    for table in (polars.from_pandas(FRAME), pyarrow.table(FRAME), pyarrow.record_batch(FRAME)):
        assert units(lt.read(table, quiet=True)) == expected("5.5 8+ 9")
    assert units(lt.read(polars.Series("hours", [1, 2]), quiet=True)) == expected("1 2")


def test_what_cannot_be_opened_says_why(tmp_path, monkeypatch):
    FRAME.to_excel(path := tmp_path / "data.ods", engine="odf")
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    for source, words in (
        (path, r"lifetest\[ods\]"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0"), "Save it as"),
        (io.BytesIO(b"PAR1 cut short"), "damaged"),
        ('[{"time": 1}, {"time"', "JSON"),
    ):
        with pytest.raises(lt.InputError, match=words):
            lt.read(source)


@pytest.mark.parametrize(
    "text, named",
    [
        ("Design A,Design B / ,260 / 180,1410 / 310,", "Row 2.* is empty"),
        ("x_i,about 1,2,3,4 / R_i,2,0,2,1", "'about 1' is not a number"),
        ("Lot,Units,Jul,Aug,Sep / Jun,100,3,x,5 / Jul,140,,2,4", "column 'Aug': 'x'"),
        ("months;returns;in service / 1;3;2.000 / 2;5;1.997 / 3;6;1.992", "decimal="),
    ],
)
def test_a_spoilt_cell_in_any_layout_is_named(text, named):
    with pytest.raises(lt.InputError, match=named):
        read(text)
