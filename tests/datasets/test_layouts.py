"""Files as people and other programs really write them."""

import datetime
import io
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from openpyxl.styles import Font

import lifetest as lt
from lifetest.data.life_data import details_of

INF = float("inf")


def read(text, **options):
    return lt.read(text.replace(" / ", "\n"), quiet=True, **options)


def units(data):
    """Each unit's entry and the ends of its interval, in order."""
    rows = zip(data.entry, data.lower, data.times, data.failures, data.withdrawn, strict=True)
    return sorted(own for e, a, b, f, w in rows for own in [(e, a, b)] * f + [(e, b, INF)] * w)


def expected(text):
    """From "5 7+ 1-3 2:9 4*8+": exact, censored, in an interval, entered at 2, four of them."""
    found = []
    for term in text.split():
        count, entry, low, high, mark = re.fullmatch(
            r"(?:(\d+)\*)?(?:([\d.]+):)?([\d.]+)(?:-([\d.]+))?(\+?)", term
        ).groups()
        upper = INF if mark else float(high or low)
        found += [(float(entry or 0), float(low), upper)] * int(count or 1)
    return sorted(found)


# The Weibull's shape and scale, from a separate SciPy calculation.
@pytest.mark.parametrize(
    "text, shape, scale",
    [
        (
            "entry,time,event / 12,26,1 / 18,21,1 / 24,39,0 / 6,19,1 / 30,41,1 / 21,36,0 / 9,33,1 "
            "/ "
            "36,50,1",
            2.2850,
            32.626,
        ),
        (
            "Number in State,Last Inspected,State F or S,State End Time / 6,0,F,250 / "
            "11,250,F,750 / "
            "8,750,F,1500 / 4,1500,F,3000 / 13,3000,S,3000",
            0.7327,
            2219.1,
        ),
        (
            "hours,mode / 140,Seal / 260,Bearing / 390,Seal / 450,Censored / 450,Censored / "
            "610,Bearing / 900,Censored",
            1.5616,
            698.38,
        ),
        ("time,event,weights / 150,1,1 / 280,1,3 / 430,1,1 / 600,0,45", 1.2929, 3391.3),
        ("Hours,Result / 100,Fail / 250,Fail / 1000,Pass / 1000,Pass", 0.6871, 1457.9),
        ("Minutes Volts / 5.5 30.5 / 7.2 30.5 / 9.1 32.5", 5.6556, 7.8745),
        ("Specimen,Hours / A,120 / B,340 / C,500 / Median,340 / Std dev,190.8", 2.2158, 362.13),
        ("Specimen,N / 1,12000 / 2,45000 / 3,210000", 0.9530, 87025),
        ("Hours,R (ohm) / 120,47 / 340,52 / 500,49", 2.2158, 362.13),
        ("T,E / 150,1 / 280,1 / 430,1 / 600,0 / 600,0", 1.5782, 600.46),
        ("Hours,Failures,Suspensions / 100,1,0 / 250,2,3 / 600,1,10", 1.3112, 1446.6),
        (
            "event time,censoring code,number of events / 100,F,1 / 250,F,2 / 600,C,10",
            0.9260,
            2459.6,
        ),
        ("unit_id,operating_hours,failed / a1,120,1 / a2,340,1 / a3,500,0", 1.4816, 445.46),
        (
            "Installed,Removed on,Status / 2024-01-10,2024-06-01,failed / "
            "2024-02-01,2025-01-15,failed / 2024-03-05,2025-03-01,running",
            2.4070,
            363.2,
        ),
    ],
)
def test_the_fit_is_that_of_the_right_reading(text, shape, scale):
    fit = lt.mle(lt.Model(lt.Weibull, read(text)))
    assert fit.params == pytest.approx({"shape": shape, "scale": scale}, rel=2e-4)


@pytest.mark.parametrize(
    "text, meant",
    [
        ("start,stop,event / 0,5,1 / 2,9,0 / 3,4,1", "5 2:9+ 3:4"),
        ("time,time2,event / 0,5,1 / 2,9,0 / 3,4,1", "5 2:9+ 3:4"),
        ("time1,time2,status / 4,1,0 / 5,1,1 / 6,1,2 / 7,9,3", "4+ 5 0-6 7-9"),
        ("time,time2 / NA,5 / 2,NA / 3,4", "0-5 2+ 3-4"),
        ("surv / 12+ / 5- / 7 / [3, 5]", "12+ 0-5 7 3-5"),
        ('id,surv / a,"(0,5]" / b,"(2,9+]"', "5 2:9+"),
        ("lower_bound,upper_bound,E / 1,1,1 / 2,4,0 / 5,inf,0", "1 2-4 5+"),
        ("left,right,gender / 1,3,male / 2,2,female / 4,Inf,male", "1-3 2 4+"),
        ("L,R / 0,3 / 2,5 / 4,", "0-3 2-5 4+"),
        ("x,c,n / 1,0,2 / 2,1,1 / 3,-1,1", "2*1 2+ 0-3"),
        ("xl,xr,n,tl / 1,2,2,0 / 3,3,1,1", "2*1-2 1:3"),
        ("x,r,d / 1,5,1 / 2,3,2", "1 1+ 2*2 2+"),
        ("failures,right censored / 10,30 / 20,45 / 25,", "10 20 25 30+ 45+"),
        ("Failure times (h),Suspension times (h) / 10,30 / ,45", "10 30+ 45+"),
        (
            "failures,number of failures,right censored,number of right censored / 10,2,30,3 / "
            "20,1,,",
            "2*10 20 3*30+",
        ),
        ("event time,censoring code / 10,0 / 20,1", "10 20+"),
        ("Start,End,Frequency / *,6,2 / 6,12,1 / 12,*,3", "2*0-6 6-12 3*12+"),
        ("Start Time,End Time,Count / .,6,2 / 6,12,1 / 12,.,3", "2*0-6 6-12 3*12+"),
        ("Hours,Censor,Freq / 10,F,2 / 20,C,1", "2*10 20+"),
        ("State F or S,Time to F or S (hr),Subset ID / F,10,A / S,20,A", "10 20+"),
        ("Inspection (h),Failed,Removed / 10,3,1 / 20,0,2", "3*0-10 10+ 2*20+"),
        ("from,to,failures,suspensions / 0,10,2,1 / 10,20,1,2", "2*0-10 10+ 10-20 2*20+"),
        ("time,censoring type / 5,left / 7,exact / 9,right", "0-5 7 9+"),
        ("Hours,Status / 10,Failed / 20,Not failed / 30,Failed (seal)", "10 20+ 30"),
        ("Hours,Status (0 = failed) / 10,0 / 20,1", "10 20+"),
        ("Hours,Zustand / 10,failed / 20,suspended", "10 20+"),
        ('"time" "status" / "1" 10 1 / "2" 20 0', "10 20+"),
        ('"x" / "1" 10.5 / "2" 20.5', "10.5 20.5"),
        ("time\tstatus / 1\t10\t1 / 2\t20\t0", "10 20+"),
        ("Time to failure   Unit status / 10   F / 20   S", "10 20+"),
        ("Duration,Status / 120:30,F / 36:15:00,S", "120.5 36.25+"),
        ("time / 2 days / 90 min", "48 1.5"),
        ("Hours,Status,,Beta,2.2 / 10,F,,Eta,30 / 20,S,,, / 30,F,,,", "10 20+ 30"),
        ("Hours,,Fit, / 10,,slope a,3 / 20,,, / 30,,,", "10 20 30"),
        ("Hours,Load,Status / 10,max,F / 20,min,F / 35,max,F / 40,min,S", "10 20 35 40+"),
        ("Stress (MPa),N / 300,12000 / 250,45000 / 200,210000", "12000 45000 210000"),
        ("Start date,End date / 13/01/2024,02/02/2024 / 01/03/2024,04/03/2024", "20 3"),
        ("in,out / 2024-01-01 06:00,2024-01-02 08:30 / 1 Feb 2024,2 Feb 2024", "26.5 24"),
        ("Installed,Failed on,Last seen / 20240101,20240111, / 20240101,,20240121", "10 20+"),
    ],
)
def test_layouts(text, meant):
    assert units(read(text)) == expected(meant)


@pytest.mark.parametrize(
    "text, question, answer, meant",
    [
        (
            "Number,Hours / 1041,120 / 1042,340 / 1047,500",
            "'Number'.*ignore=",
            {"ignore": "Number"},
            "120 340 500",
        ),
        (
            "Age (years),Operating hours / 3,12 / 4,34",
            "'Age.*'Operating hours'.*time=",
            {"time": 2},
            "12 34",
        ),
        ("start,end,status / 1,5,1 / 2,9,0", "three ways", {"start": 1, "end": 2}, "4 7+"),
        ("time,status / 1,1 / 2,2", "failure=2", {"failure": 2}, "1+ 2"),
        ("time,status / 1,0 / 2,1 / 3,2", "mode='status'", {"mode": "status"}, "1+ 2 3"),
        ("on,off / 01/02/2024,05/03/2024", "dayfirst=", {"dayfirst": True}, "33"),
        (
            "Installed,Failed on / 2024-01-01, / 2024-01-01,2024-01-03",
            "as_of=",
            {"as_of": "2024-01-11"},
            "10+ 2",
        ),
        (
            "id,time / a,1 / b,5 / Mean,9 / c,7",
            r"'Mean' in column 'id'.*skip_rows=\[4\]",
            {"skip_rows": [4]},
            "1 5 7",
        ),
        ("time,arrest / 1,0 / 2,1", "event='arrest'", {"event": "arrest"}, "1+ 2"),
    ],
)
def test_a_refusal_names_what_settles_it(text, question, answer, meant):
    with pytest.raises(lt.InputError, match=question):
        read(text)
    assert units(read(text, **answer)) == expected(meant)


@pytest.mark.parametrize(
    "text, question, answer, meant",
    [
        ("time,cens / 10,1 / 20,1 / 40,0", "event='cens'", {"event": "cens"}, "10 20 40+"),
        ("time,event,k / 15,1,1 / 28,1,2 / 60,0,9", "count='k'", {"count": "k"}, "15 2*28 9*60+"),
        (
            "time,event,seit / 26,1,12 / 21,1,18 / 39,0,24",
            "entry='seit'",
            {"entry": 3},
            "12:26 18:21 24:39+",
        ),
        ("time,Notes / 5, / 9,still running / 7,cracked", "'Notes'", {"ignore": "Notes"}, "5 7 9"),
        (
            "time,Kode / 5,A / 7,A / 9,Z / 9,Z",
            "event='Kode'",
            {"event": 2, "failure": "A"},
            "5 7 2*9+",
        ),
        (
            "time,event,wie / 5,1,a / 6,1,b / 7,1,a / 9,0,",
            "mode='wie'",
            {"mode": "wie"},
            "5 6 7 9+",
        ),
        ("Hours,Seen / 5,Leak / 9,Pass", "event='Seen'", {"event": 2, "failure": "Leak"}, "5 9+"),
        (
            "Hours,Fate / 5,Failed / 9,Sold",
            "event='Fate'",
            {"event": 2, "failure": "failed"},
            "5 9+",
        ),
        (
            "Hours,Result / 5,Leak / 9,Dry",
            "event='Result'",
            {"event": 2, "failure": "Leak"},
            "5 9+",
        ),
        ("Hours,Result / 5, / 9,", "event='Result'", {"ignore": "Result"}, "5 9"),
        ("entry,time / 2,5 / ,9", "watched from new", {"entry": "entry"}, "2:5 9"),
        ("Inspection time,Status / 5,F / 9,S", "upper=", {"upper": 1}, "0-5 9+"),
        ("Hours,Cause / 5,seal / 9,", "mode='Cause'", {"mode": "Cause"}, "5 9+"),
    ],
)
def test_a_doubt_is_a_warning_that_stays_with_the_data(text, question, answer, meant):
    with pytest.warns(lt.LifetestWarning, match=question):
        assert re.search(
            question, " ".join(doubt.message for doubt in details_of(read(text)).doubts)
        )
    assert units(read(text, **answer)) == expected(meant)


def test_every_column_is_accounted_for():
    data = read(
        "id;Time (h);Mode;Status;Volts / 007;10;Seal;F;30,5 / 008;20;;S;32 / 009;30;seal;F;"
    )
    assert data.modes == ("Seal",) and data.covariates.id.tolist() == ["007", "008", "009"]
    assert_array_equal(data.covariates.Volts, [30.5, 32, np.nan])
    shown = " ".join(repr(data).split())
    assert "30 hours" in shown and "mode = 'Mode'" in shown and "covariates: 'id', 'Volts'" in shown


def test_frames_of_every_type_and_round_trips():
    frame = pd.DataFrame({"time": [Decimal("1.5"), Decimal(2)], "event": [True, False]})
    assert units(lt.read(frame)) == expected("1.5 2+")
    assert units(lt.read(frame.assign(time=pd.to_timedelta([90, 120], "min")))) == expected(
        "1.5 2+"
    )
    data = lt.LifeData.intervals(
        [0, 2, 3, 5], [1, 4, 3, np.inf], [1, 2, 1, 3], [0, 1, 0, 2], [*"aba", ""]
    )
    assert lt.read(data.to_frame()).to_frame().equals(data.to_frame())


def test_a_resolution_makes_intervals():
    data = read("time,removed / 0,0 / 2,3 / 5,0", resolution=1)
    assert units(data) == expected("0-0.5 1.5-2.5 3*2+ 4.5-5.5")


def book(rows, change=lambda sheet: None):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append(row)
    change(workbook.active)
    workbook.save(file)
    return io.BytesIO(file.getvalue())


ROWS = [["Hours", "Status"], [10, "F"], [20, "F"], [30, "S"]]


def test_a_placeholder_is_not_the_result_of_a_formula():
    file = io.BytesIO()
    with (
        zipfile.ZipFile(book([["time", "event"], [1, 1], [2, "=B2"]])) as old,
        zipfile.ZipFile(file, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name)))
    with pytest.raises(lt.InputError, match="Row 3, column 'event': '#NOT CALCULATED'"):
        lt.read(io.BytesIO(file.getvalue()))


def test_hidden_sheets_hidden_rows_merged_cells_and_durations():
    def with_hidden_sheet(sheet):
        old = sheet.parent.create_sheet("old")
        old.append(["time"]), old.append([99])
        old.sheet_state = "hidden"

    assert lt.read(book([["Laufzeit"], [1], [2]], with_hidden_sheet)).times.tolist() == [1, 2]
    merged = book(ROWS, lambda sheet: sheet.merge_cells("B2:B3"))
    assert units(lt.read(merged)) == expected("10 20 30+")

    def hide(sheet):
        sheet.row_dimensions[3].hidden = True

    with pytest.warns(lt.LifetestWarning, match=r"hidden.*skip_rows=\[3\]"):
        assert lt.read(book(ROWS, hide)).n == 3
    assert [lt.read(book(ROWS, hide), skip_rows=own).n for own in ([], [3])] == [3, 2]
    spans = [["Life"], [datetime.timedelta(hours=120.5)], [datetime.time(6, 15)]]
    assert lt.read(book(spans)).times.tolist() == [120.5, 6.25]


def test_limits_bite_before_anything_is_parsed(monkeypatch):
    def far_format(sheet):
        sheet["XFD1048576"].font = Font(bold=True)

    assert lt.read(book(ROWS, far_format)).n == 3
    with pytest.raises(lt.InputError, match="row 1,048,576, column 16,384"):
        lt.read(book(ROWS, lambda sheet: sheet.cell(1048576, 16384, 1)))
    monkeypatch.setattr("lifetest.datasets.decoding.decode", None)
    with pytest.raises(lt.InputError, match="6,000,001 rows is more than the limit of 5,000,000"):
        lt.read(io.BytesIO(b"time\n" + b"1\n" * 6_000_000))
