"""What a reading assumes: each doubt, the advice that settles it, and the rows in words."""

import json
import re

import pytest
from test_layouts import expected, read, units

import lifetest as lt
from lifetest.cli.main import main
from lifetest.data.life_data import details_of
from lifetest.errors import collected_warnings

MAINTENANCE = (
    "410,Corrective / 980,Preventive / 650,Corrective / 1210,Preventive / 1120,Corrective / "
    "760,Preventive / 870,Corrective / 1400,Preventive"
)
SAS = "15,A,0 / 40,Cen,1 / 62,B,0 / 90,A,0 / 130,Cen,1 / 170,B,0 / 210,B,0 / 260,Cen,1"
READOUTS = "100,40,2 / 300,38,3 / 700,35,4 / 1500,31,5"
ONCE = "3,20,1 / 6,20,2 / 9,20,4 / 12,20,6"
VENDORS = "Time,State,Subset ID / " + " / ".join(
    [f"{life},F,Vendor A" for life in (120, 180, 260, 310)]
    + [f"{life},F,Vendor B" for life in (400, 520, 610, 770)]
)
INSTALLED = (
    "Installed,Failed on / 2023-01-10,2023-06-01 / 2023-02-01, / 2023-03-05,2024-08-01 / "
    "2023-03-09, / 2023-04-01,2023-12-01"
)
PULLED = "0-168 5*168+ 2*168-500 5*500+ 500-1000 66*1000+"
REJECTS = "0-168 2*168-500 4*500-1000 70*1000+"


def weibull(data, **arguments):
    return tuple(lt.mle(lt.Model(lt.Weibull, data, **arguments)).params.values())


def read_and_warnings(text, **options):
    with collected_warnings() as messages:
        data = read(text, **options)
    return data, " ".join(messages)


def as_typed(argument, value):
    """A pattern for an argument as advice writes it."""
    return rf"""{argument}=\[?['"]?{re.escape(str(value))}"""


def flags_for(advice):
    flags = []
    for argument, value in advice.items():
        flag = argument.replace("_", "-")
        if isinstance(value, bool):
            flags.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            flags += [f"--{flag}", str(value)]
    return flags


# A file, the advice that its warning gives, and the Weibull's shape and scale from SciPy.
FITS = [
    (f"Hours,Maintenance type / {MAINTENANCE}", {"survivor": "Preventive"}, 2.365, 1324),
    (f"Hours,Reason / {MAINTENANCE}", {"survivor": "Preventive"}, 2.365, 1324),
    (f"Hours,Test group / {MAINTENANCE}", {"survivor": "Preventive"}, 2.365, 1324),
    (f"Hours,Mode,Status / {SAS}", {"censored": "Status"}, 1.306, 186.9),
    (f"Hours,Units,Failed / {READOUTS}", {"timing": "readouts"}, 0.7502, 4584),
    (f"Stunden,Teile,Defekte / {READOUTS}", {"timing": "readouts"}, 0.7502, 4584),
    (f"Years,Tested,Failed / {ONCE}", {"timing": "single-inspections"}, 1.505, 24.29),
    (
        "Years,Failed,Survived / 3,1,19 / 6,2,18 / 9,4,16 / 12,6,14",
        {"timing": "single-inspections"},
        1.505,
        24.29,
    ),
]

# A file, the advice that its warning gives, and its units.
ADVICE = [
    ("Hours,Qty,Rejects / 168,77,1 / 500,76,2 / 1000,74,4", {"timing": "readouts"}, REJECTS),
    ("Hours,Qty,Rejects / 168,77,1 / 500,76,3 / 1000,74,7", {"timing": "readouts"}, REJECTS),
    ("Hours,Failed,Good / 168,1,76 / 500,2,74 / 1000,4,70", {"timing": "readouts"}, REJECTS),
    ("Hours,Failed,Survivors / 168,1,76 / 500,2,74 / 1000,4,70", {"timing": "readouts"}, REJECTS),
    (
        "Hours,Qty,Failed / 168,77,1 / 500,77,3 / 1000,77,7",
        {"timing": "readouts", "cumulative": True},
        REJECTS,
    ),
    (
        "Hours,Qty,Failed / 168,77,1 / 500,77,2 / 1000,77,4",
        {"timing": "readouts", "cumulative": False},
        REJECTS,
    ),
    (
        "Hours,Qty,Cumulative failures / 168,77,1 / 500,77,3 / 1000,77,7",
        {"timing": "readouts"},
        REJECTS,
    ),
    (
        "Hours,Qty,Rejects / 168,77,1 / 500,76,2 / 1000,74,4",
        {"timing": "exact"},
        "168 2*500 4*1000 70*1000+",
    ),
    (
        "Hours,Qty,Failed / 168,77,0 / 500,77,1 / 1000,76,1",
        {"timing": "readouts"},
        "168-500 500-1000 75*1000+",
    ),
    (
        "Hours,Qty,Failed / 168,20,0 / 500,20,1 / 1000,20,1",
        {"timing": "single-inspections"},
        "20*168+ 0-500 19*500+ 0-1000 19*1000+",
    ),
    ("Hours,Qty,Failed / 168,20,1 / 500,22,1 / 900,20,0", {"failure": 1}, "20*168 22*500 20*900+"),
    (
        "Celsius,Hours,Units,Failed / 125,100,20,1 / 150,100,30,4 / 125,300,19,2 / 150,400,26,6",
        {"timing": "readouts"},
        "5*0-100 2*100-300 17*300+ 6*100-400 20*400+",
    ),
    (
        "from,to,failures,suspensions / 0,1,1,0 / 1,2,3,0 / 2,3,4,0 / 3,4,8,12",
        {"cumulative": True},
        "0-1 2*1-2 2-3 4*3-4 12*4+",
    ),
    (
        "from,to,failures,suspensions / 0,1,1,0 / 1,2,3,0 / 2,3,4,0 / 3,4,8,12",
        {"cumulative": False},
        "0-1 3*1-2 4*2-3 8*3-4 12*4+",
    ),
    (
        "from,to,units,failed / 0,10,40,2 / 10,20,38,3 / 20,30,35,4",
        {"timing": "readouts"},
        "2*0-10 3*10-20 4*20-30 31*30+",
    ),
    (
        "Hours,Failures,Population / 15,1,50 / 31,2,40 / 47,1,20",
        {"at_risk": "Population"},
        "15 9*15+ 2*31 18*31+ 47 19*47+",
    ),
    ('surv / "(1,6]" / "(2,9]" / "(0,4]"', {"timing": "exact"}, "1:6 2:9 4"),
    ('surv / "(1,6]" / "(2,9]" / "(0,4]"', {"timing": "readouts"}, "1-6 2-9 0-4"),
    ("Hours,Status / 5,F / 9, / 7,F", {"survivor": ""}, "5 7 9+"),
    ("Hours,Status / 5,S / 9, / 7,", {"failure": ""}, "5+ 7 9"),
    ("Hours,Status / 5,0 / 7,0 / 9,1 / 9,1", {"censored": "Status"}, "5 7 2*9+"),
    (
        "Hours,Mode / 5,Seal / 7,Shaft / 9,Seal / 12,Ausgebaut",
        {"survivor": "Ausgebaut"},
        "5 7 9 12+",
    ),
    ("Hours,Mode / 5,Seal / 7,Shaft / 9,Seal", {"mode": "Mode"}, "5 7 9"),
    ("Hours,Mode / 5,Seal / 7,Censored / 9,Scheduled", {"survivor": "Scheduled"}, "5 7+ 9+"),
    ("Hours,Load / 10,max / 20,min / 35,max / 40,min", {"ignore": "Load"}, "10 20 35 40"),
    (
        "lower,upper,Stück / 0,6,5 / 6,12,16 / 12,18,12 / 18,24,18 / 24,,73",
        {"count": "Stück"},
        "5*0-6 16*6-12 12*12-18 18*18-24 73*24+",
    ),
    ("Ausfälle,Intakt / 10,30 / 20,45", {"layout": "groups"}, "10 20 30 45"),
    ("Failure times,Intakt / 10,30 / 20,45 / 25,", {"layout": "two-lists"}, "10 20 25 30+ 45+"),
    (
        "time,Entnahme / 1.5,2 / 2.5,2 / 4,2",
        {"removed": "Entnahme"},
        "1.5 2.5 4 2*1.5+ 2*2.5+ 2*4+",
    ),
]
ADVICE += [
    *(
        (
            f"hours,status,{header} / 4,0,Seal / 9,1, / 13,0,Shaft / 17,1,",
            {"censored": "status", "mode": header},
            "4 9+ 13 17+",
        )
        for header in ("Ursache", "Failed part")
    ),
    ("Hours,Survivors / 0,77 / 168,76 / 500,74 / 1000,70", {"timing": "readouts"}, REJECTS),
    (
        "Hours,Qty / 168,76 / 500,74 / 1000,70",
        {"censored": "Qty", "timing": "readouts"},
        "2*168:168-500 4*168:500-1000 70*168:1000+",
    ),
    (
        "Age (years),Inspected,Cracked / 2,40,1 / 4,53,4",
        {"event": "Cracked", "timing": "single-inspections"},
        "0-2 39*2+ 4*0-4 49*4+",
    ),
    (
        "Hours,Qty,Failed / 168,8,1 / 500,7,0 / 1000,7,1",
        {"timing": "readouts"},
        "0-168 500-1000 6*1000+",
    ),
    ("Hours,Qty,Failed / 168,77,0 / 500,77,0 / 1000,77,0", {"timing": "readouts"}, "77*1000+"),
    (
        "Years,Tested,Failed / 3,20,0 / 6,50,1 / 9,30,1",
        {"timing": "single-inspections"},
        "20*3+ 0-6 49*6+ 0-9 29*9+",
    ),
    ("Hours,Qty,Survived / 168,77,76 / 500,76,74 / 1000,74,70", {"timing": "readouts"}, REJECTS),
    ("Hours,Failed,Survived / 168,1,76 / 500,3,74 / 1000,7,70", {"timing": "readouts"}, REJECTS),
    (
        "Hours,Qty,Failed,Passed / 168,77,1,76 / 500,76,2,74 / 1000,74,4,70",
        {"timing": "readouts"},
        REJECTS,
    ),
    (
        "Hours,Status,Qty / 168,Fail,1 / 168,Pass,76 / 500,Fail,2 / 500,Pass,74 / 1000,Fail,4 / "
        "1000,Pass,70",
        {"timing": "readouts"},
        REJECTS,
    ),
    (
        "Unit,Hours,Result / 1,168,Pass / 1,500,Pass / 1,1000,Fail / 2,168,Pass / 2,500,Fail / "
        "3,168,Pass / 3,500,Pass / 3,1000,Pass",
        {"timing": "readouts"},
        "500-1000 168-500 1000+",
    ),
    *(
        (f"Hours,{header},Failed,Withdrawn / {rows}", {"timing": "readouts"}, PULLED)
        for header, rows in [
            ("Sample size", "168,80,1,5 / 500,74,2,5 / 1000,67,1,0"),
            ("Im Ofen", "168,80,1,5 / 500,74,2,5 / 1000,67,1,0"),
            ("Units", "168,80,1,5 / 500,80,2,5 / 1000,80,1,0"),
        ]
    ),
    (
        "Temp,Hours,Qty,Failed / 125,1000,77,1 / 150,500,77,2 / 175,168,77,4",
        {"timing": "readouts"},
        "0-1000 76*1000+ 2*0-500 75*500+ 4*0-168 73*168+",
    ),
    (
        "Volts,Hours,Qty,Failed / 5,168,77,1 / 6,500,76,2 / 7,1000,74,4",
        {"timing": "readouts"},
        REJECTS,
    ),
    (
        "Temp,Hours,Failures,Suspensions / 150,100,5,0 / 150,200,2,40 / 125,150,4,0 / 125,500,2,43",
        {"timing": "readouts"},
        "5*0-100 2*100-200 40*200+ 4*0-150 2*150-500 43*500+",
    ),
    (
        "Cycles,Remarks / 120, / 980, / 5000,runout / 800,",
        {"survivor": "runout"},
        "120 980 800 5000+",
    ),
    ("Hours / 120 / 340 / 1000 / 1000 / 1000", {"time": "Hours"}, "120 340 3*1000"),
    (
        "Sold,Claimed,Labor hours / 2020-01-01,2020-06-01,1.4 / 2020-02-01,2021-06-01,2.2",
        {"start": "Sold", "end": "Claimed"},
        "152 486",
    ),
    (
        "Installed,Last overhaul,Failed on / 2020-01-01,2020-01-05,2020-01-21 / "
        "2020-01-11,2020-01-15,",
        {"as_of": "2020-02-10"},
        "20 30+",
    ),
    (
        "Start date,End date / 2024-01-01,2024-01-11 / 2024-01-01,2099-12-31",
        {"as_of": "2024-02-01", "end": "End date"},
        "10 31+",
    ),
]


def follow(text, advice):
    """Check that the reader gives some advice, and return the data that following it gives."""
    try:
        said = read_and_warnings(text)[1]
    except lt.InputError as error:
        said = str(error)
    argument, value = next(iter(advice.items()))
    assert re.search(as_typed(argument, "" if argument == "as_of" else value), said), said
    return read(text, **advice)


@pytest.mark.parametrize("text, advice, shape, scale", FITS)
def test_following_the_advice_gives_the_right_fit(text, advice, shape, scale):
    assert weibull(follow(text, advice)) == pytest.approx((shape, scale), rel=5e-4)


@pytest.mark.parametrize("text, advice, meant", ADVICE)
def test_following_the_advice_gives_the_units_and_ends_the_doubt(text, advice, meant):
    assert units(follow(text, advice)) == expected(meant)


@pytest.mark.parametrize("text, advice, meant", ADVICE)
def test_the_command_takes_the_same_advice(text, advice, meant, tmp_path, monkeypatch):
    (tmp_path / "test.csv").write_text(text.replace(" / ", "\n"), "utf-8")
    models = []

    def stop_at(model, *_):
        models.append(model)
        raise lt.InputError("stopped")

    monkeypatch.setattr("lifetest.cli.fit_results.analysis_for", stop_at)
    main(["fit", str(tmp_path / "test.csv"), *flags_for(advice)])
    assert units(models[0].data) == expected(meant)
    assert not details_of(models[0].data).doubts


@pytest.mark.parametrize(
    "text, options, shape, scale",
    [
        (f"Hours,Mode,Status / {SAS}", {}, 1.306, 186.9),
        ("Hours,Qty,Rejects / 168,77,1 / 500,76,2 / 1000,74,4", {}, 1.173, 7423),
        ("Hours,Qty,Rejects / 168,77,1 / 500,76,3 / 1000,74,7", {}, 1.173, 7423),
        (f"Hours,Units,Failed / {READOUTS}", {}, 0.7502, 4584),
        (INSTALLED, {"as_of": "2024-01-01"}, 2.248, 412.3),
    ],
)
def test_where_the_values_show_the_meaning_it_is_taken_and_still_questioned(
    text, options, shape, scale
):
    data, warning = read_and_warnings(text, **options)
    assert warning and details_of(data).doubts
    assert weibull(data) == pytest.approx((shape, scale), rel=5e-4)


@pytest.mark.parametrize(
    "text, options, shape, scale",
    [
        (f"Time,units,fail / {READOUTS}", {"upper": "Time"}, 0.7502, 4584),
        (f"Years,Tested,Failed / {ONCE}", {"upper": "Years"}, 1.505, 24.29),
        (f"Hours,Mode,Status / {SAS}", {"survivor": "Cen"}, 1.306, 186.9),
        (f"Hours,Reason / {MAINTENANCE}", {"failure": "Corrective"}, 2.365, 1324),
        (f"Hours,Art / {MAINTENANCE}", {"failure": "corrective"}, 2.365, 1324),
        (INSTALLED, {"as_of": "2024-01-01", "end": "Failed on"}, 2.248, 412.3),
        ("Start time,End time,Frequencies / 0,1,4 / 1,2,7 / 2,3,9 / 3,*,480", {}, 1.485, 25.84),
        ("time,event,n_events / 200,1,1 / 350,0,3 / 420,1,2 / 600,0,4 / 510,1,1", {}, 2.747, 700.5),
    ],
)
def test_files_and_arguments_that_leave_no_doubt(text, options, shape, scale):
    assert weibull(read(text, **options)) == pytest.approx((shape, scale), rel=5e-4)


@pytest.mark.parametrize(
    "text, options, meant",
    [
        (
            "Hours,Failures,Suspensions / 100,1,3 / 200,2,1 / 300,1,0",
            {"timing": "readouts"},
            "0-100 3*100+ 2*100-200 200+ 200-300",
        ),
        (
            "Hours,Failed,Survived / 168,1,76 / 500,3,70 / 1000,7,60",
            {"timing": "readouts", "cumulative": True},
            "0-168 4*168+ 2*168-500 6*500+ 4*500-1000 60*1000+",
        ),
        (
            "Hours,Accelerated,Qty,Failed / 168,0,50,2 / 168,1,50,5 / 500,0,50,1 / 500,1,50,4",
            {"timing": "readouts"},
            "7*0-168 5*168-500 88*500+",
        ),
        (
            "Oven,Hours,Qty,Failed / A,24,50,5 / A,48,50,2 / B,168,50,4 / B,500,50,1",
            {"timing": "readouts", "group": "Oven"},
            "5*0-24 2*24-48 43*48+ 4*0-168 168-500 45*500+",
        ),
        (
            "Oven,Hours,Qty,Failed / A,24,50,5 / A,48,50,2 / B,168,50,4 / B,500,50,1",
            {"timing": "readouts", "ignore": "Oven"},
            "5*0-24 2*24-48 4*48-168 168-500 38*500+",
        ),
        *(
            (
                "Hours,Status,Count,Mode / 100,F,1,A / 100,F,2,B / 200,F,3,A / 200,F,5,B / "
                "200,S,40,",
                {"cumulative": True, "mode": mode},
                "3*100 5*200 40*200+",
            )
            for mode in (None, "Mode")
        ),
        ("Hours,Status,Qty / 10,S,3 / 20,S,5", {"cumulative": True}, "3*10+ 5*20+"),
        ("Hours,Censored (0=yes) / 5,1 / 7,0", {}, "5 7+"),
        ("Hours,Failed (0=yes 1=no) / 5,0 / 7,1", {}, "5 7+"),
        ("1 250; 1 450; 980", {}, "1250 1450 980"),
        ("12.5; 14.8; 19.1+; 22.7; 31.2+", {}, "12.5 14.8 19.1+ 22.7 31.2+"),
        ("[1] 306  455  1010+ / [4] 210  883+", {}, "306 455 1010+ 210 883+"),
        (
            "Hours,Qty,Failed,Cumulative failed / 168,77,1,1 / 500,76,2,3 / 1000,74,4,7",
            {"timing": "readouts"},
            REJECTS,
        ),
        (
            "Failed A,Suspended A,Failed B,Suspended B / 12,50,21,60 / 18,,29,",
            {"layout": "groups"},
            "12 18 21 29 50+ 60+",
        ),
        (
            "Batch,Units,168,500,1000 / A,40,0,2,1 / B,37,1,0,3",
            {"layout": "warranty", "group": "Batch"},
            REJECTS,
        ),
        ("Hours / 100- / 200 / 300+", {"timing": "readouts"}, "0-100 100-200 300+"),
        ("Last inspected,Hours,Mode / 50,100,Wear / ,300,", {"mode": "Mode"}, "50-100 300+"),
    ],
)
def test_arguments_together_with_what_a_table_has(text, options, meant):
    assert units(read(text, **options)) == expected(meant)


@pytest.mark.parametrize(
    "text, options, question",
    [
        (
            "Oven,Hours,Qty,Failed / A,24,50,5 / A,48,50,2 / B,168,50,4 / B,500,50,1",
            {"timing": "readouts"},
            "group='Oven'",
        ),
        ("Hours,Qty,Failed / 168,77,1 / 500,77,3 / 1000,77,2", {"resolution": 1}, "timing="),
        (
            "Hours,Status,Mode / 100,F,Wear / 150,F, / 200,S,PM / 300,S,Wear",
            {"survivor": "PM"},
            "'Status' disagrees",
        ),
        (
            "Hours,Status / 5,Working / 9,Kaputt",
            {"survivor": "Kaputt"},
            "No unit is read as failed",
        ),
        (
            "Time to failure,Time on test / 120,120 / ,1000 / 450,450",
            {"time": "Time on test"},
            "survivor=''",
        ),
        (
            "Hours,Qty,Failures,Visual / 168,77,2,1 / 500,77,0,2 / 1000,77,1,0",
            {"timing": "readouts"},
            "'Visual' looks like a count",
        ),
        ("Hours,Fail/SS / 168,1/80 / 500,2/79 / 1000,3/77 / 1500,4/74", {}, "split it"),
        ("Hours,Lot A,Lot B / 168,0,2 / 500,1,0 / 1000,5,3 / 1500,4,7", {}, "'Lot A' looks"),
        ("Hours,Status / 5,F / 9,S", {"as_of": "2024-01-01"}, "as_of= is not used"),
    ],
)
def test_what_arguments_leave_open_is_still_questioned(text, options, question):
    assert question in read_and_warnings(text, **options)[1]


def test_with_every_role_given_nothing_is_guessed():
    data = read(f"Hours,Units,Failed / {READOUTS}", time="Hours", count="Units", event="Failed")
    assert (data.n, data.m) == (144, 14)


def test_labels_beside_a_status_may_be_groups_or_modes():
    assert follow(VENDORS, {"mode": "Subset ID"}).modes == ("Vendor A", "Vendor B")
    groups = follow(VENDORS, {"group": "Subset ID"})
    fit = lt.mle(lt.Model(lt.Weibull, groups, life="`Subset ID`", varying={"shape": "`Subset ID`"}))
    assert (fit.params["shape"], fit.params["scale"]) == pytest.approx((3.423, 243.2), rel=5e-4)


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("time,event / 1,1 / 2,0", {"cumulative": True}, "needs a column of counts"),
        ("time,event / 1,1 / 2,0", {"warranty": 3}, "table of returns by lot"),
        ("time,event / 1,1 / 2,0", {"timing": "often"}, "readouts"),
        ("time,event / 1,1 / 2,0", {"timing": "readouts", "resolution": 1}, "only one"),
        ("lower,upper / 1,2 / 2,", {"timing": "exact"}, "both ends"),
        ("time,status / 1,a / 2,b", {"survivor": "c"}, "no such value"),
        ("time,status / 1,a / 2,b", {"survivor": "a", "failure": "A"}, "both"),
        ("time,status / 1,a / 2,b / 3,z", {"survivor": "a", "failure": "b"}, "Row 4.*'z'"),
        ("Cycles,N,% failed / 100,200,2 / 200,200,1", {"event": 3}, "percentages"),
        ("Hours,Lot,Temp / 10,A,100 / 20,B,120", {"count": "Lot"}, "'A' is not a number"),
        ("Hours,Entry (days) / 100,2 / 200+,3", {"entry": 2}, "is in days"),
        (
            "Hours,Qty,Failed,Mode / 168,77,1,A / 168,77,2,B / 500,77,3,A / 500,77,1,B",
            {"timing": "readouts"},
            "one row for each time",
        ),
        (
            "Installed,Removed on,Status / 2024-01-10,2024-06-01,Failed / 2024-03-05,,Failed",
            {"as_of": "2025-03-01"},
            "Row 3.*but the unit failed",
        ),
        ("time / 1 / 2", {"survivor": "a"}, "needs a column"),
        ("time,failures,n / 1,3,9 / 2,2,9", {"cumulative": True}, "Row 3.*cannot fall"),
        ("time,failures,n / 1,3,9 / 2,2,8", {"timing": "readouts"}, "Row 2.*fewer units"),
    ],
)
def test_an_argument_that_cannot_apply_is_refused(text, options, message):
    with pytest.raises(lt.InputError, match=message):
        read(text, **options)


def test_a_reading_lists_what_it_assumes_even_without_a_doubt():
    data = read("Hours / 120 / 340 / 500")
    codes = {finding.code for finding in details_of(data).assumptions}
    assert codes == {"all_failed", "one_unit_a_row", "timing", "watched_from_new"}
    assert "Every unit is read as failed." in " ".join(repr(data).split())


@pytest.mark.parametrize(
    "text, rows",
    [
        (
            "Hours,Qty,Rejects / 168,77,1 / 500,76,2 / 1000,74,4",
            [
                "row 2: 1 unit failed by 168 hours",
                "row 4: 4 units failed between 500 and 1000 hours, and 70 units had not failed by "
                "1000 hours",
            ],
        ),
        (
            f"Hours,Art / {MAINTENANCE}",
            [
                "row 2 (Art = Corrective): 1 unit failed at 410 hours",
                "row 3 (Art = Preventive): 1 unit failed at 980 hours",
            ],
        ),
        (
            "entry,time,event,count,mode / 0,5,1,2,seal / 0,6,1,76,seal / 0,9,0,3, / 4,8,1,1,shaft",
            [
                "row 3: 76 units failed at 6 in mode seal",
                "row 4: 3 units had not failed by 9",
                "row 5: 1 unit failed at 8 in mode shaft, watched from age 4",
            ],
        ),
    ],
)
def test_the_rows_that_are_restated_would_expose_a_wrong_reading(text, rows, capsys):
    with collected_warnings():
        lt.read(text.replace(" / ", "\n"))
    assert [line.strip() for line in capsys.readouterr().err.splitlines()[1:]] == rows


def test_a_doubt_reaches_the_verdict_unless_the_model_uses_its_column(tmp_path, capsys):
    lives = [410, 980, 650, 1210, 1120, 760, 870, 1400, 530, 690, 1010, 820, 930, 1290]
    rows = [f"{life},{'<b>' if k % 2 else 'Plain'}" for k, life in enumerate(lives)]
    (tmp_path / "test.csv").write_text("\n".join(["Hours,Finish", *rows]))
    command = ["fit", str(tmp_path / "test.csv"), "--method", "mle", "--interval", "profile"]

    def codes(*flags):
        with collected_warnings():
            main([*command, "--json", *flags])
        result = json.loads(capsys.readouterr().out)
        assert result["data"]["rows_as_read"] and result["data"]["assumptions"]
        return {finding["code"]: finding["grade"] for finding in result["verdict"]["findings"]}

    assert codes("--report", str(tmp_path / "report.html"))["column_without_role"] == 1
    first_screen = (tmp_path / "report.html").read_text("utf-8").partition("</header>")[0]
    assert "row 3 (Finish = &lt;b&gt;): 1 unit failed at 980 hours" in first_screen
    assert "column_without_role" not in codes("--life", "Finish")
    with collected_warnings():
        fit = lt.mle(lt.Model(lt.Weibull, lt.read(tmp_path / "test.csv"), life="Finish"))
        assert not any("'Finish' looks" in words for _, words in lt.analyse(fit).verdict.findings)


def test_what_was_assumed_is_stored_with_a_posterior(tmp_path):
    with collected_warnings():
        data = read(f"Hours,Art / {MAINTENANCE}")
        idata = lt.sample(lt.Model(lt.Exponential, data), method="gibbs", draws=50, seed=1)
        lt.save(idata, tmp_path / "posterior.nc")
        restored = lt.model_of(lt.load(tmp_path / "posterior.nc")).data
    assert repr(restored) == repr(data) and "In doubt" in repr(data)
