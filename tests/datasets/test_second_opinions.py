"""Files in which a legend, a title or a second column says more than the status does."""

import re

import pytest
from test_doubts import read_and_warnings
from test_layouts import expected, read, units

import lifetest as lt

FLAGS = "120,0 / 340,0 / 410,1 / 560,0 / 700,1"
LIVES = "120 340 410+ 560 700+"
RETIRED = (
    "P1,2024-01-01,2024-01-31, / P2,2024-01-01,, / P3,2024-02-01,,2024-02-21 / "
    "P4,2024-02-01,2024-02-11,"
)
CONTACTS = (
    "Patient,Start date,Death date,Last contact / 1,2024-01-01,2024-01-31,2024-01-31 / "
    "2,2024-01-01,,2024-02-10 / 3,2024-01-01,,2024-01-11"
)
READOUTS = {"timing": "readouts"}
MARCH = {"as_of": "2024-03-01"}


@pytest.mark.parametrize(
    "text, options, meant",
    [
        (f"Asset,Installed,Failed on,Retired on / {RETIRED}", MARCH, "30 60+ 20+ 10"),
        (CONTACTS, {}, "30 40+ 10+"),
        (CONTACTS, MARCH, "30 40+ 10+"),
        (CONTACTS, {"end": "Death date"}, "30 40+ 10+"),
        ("Hours,Status (yes = still working) / 12,no / 34,yes / 56,no", {}, "12 34+ 56"),
        ("Serial,Failure Miles,Status / 1001,120,F / 1042,340,F / 1077,410,S", {}, "120 340 410+"),
        ("Freq (Hz),Cycles,Runout / 10,52,0 / 10,91,0 / 20,200,1", {}, "52 91 200+"),
        ("Hours,At risk,Failed / 105,20,1 / 230,19,1 / 340,18,1", {}, "105 230 340 17*340+"),
        ("Miles,Mode / 12,Engine / 18,Suspension arm / 40,Censored", {}, "12 18 40+"),
        (
            "Hours,Tested,Failed / 100,4,0 / 200,4,1 / 300,4,1",
            {"timing": "single-inspections"},
            "4*100+ 0-200 3*200+ 0-300 3*300+",
        ),
        (
            "Temp,Hours,Qty,Failures / 150,1000,45,1 / 125,1000,77,1 / 85,1000,231,0",
            READOUTS | {"group": "Temp"},
            "2*0-1000 351*1000+",
        ),
        ("Hours,Status,Qty / 168,F,1 / 168,S,76 / 500,S,76", READOUTS, "0-168 76*500+"),
        (
            "Hours,Status,Qty / 168,F,2 / 168,S,75 / 500,F,3 / 500,S,71",
            READOUTS,
            "2*0-168 168+ 3*168-500 71*500+",
        ),
        (
            "Serial,Hours,Status / A,168,pass / B,168,pass / C,168,fail / A,500,pass / "
            "B,500,fail / C,500,fail / A,1000,pass / B,1000,fail / C,1000,fail",
            READOUTS,
            "0-168 168-500 1000+",
        ),
        (
            "Hours,Qty,Failures,Chamber temp / 168,77,1,125.1 / 500,76,2,124.8 / 1000,73,4,125.3",
            READOUTS | {"ignore": "Chamber temp", "cumulative": False},
            "0-168 2*168-500 500+ 4*500-1000 69*1000+",
        ),
        (
            "Start date,End date,Status / 12MAY2018,22MAY2018,F / 03JAN2024,05JAN2024,S",
            {},
            "10 2+",
        ),
        ("12 500; 48 200; 103 400; 250 100+", {}, "12500 48200 103400 250100+"),
        (
            "Hours,Censored / 12,N / 34, / 56,Y / 78,N",
            {"censored": "Censored", "survivor": ""},
            "12 34+ 56+ 78",
        ),
        ("Hours,Failed / 12,1 / 34, / 56,0 / 78,1", {"survivor": ""}, "12 34+ 56+ 78"),
    ],
)
def test_what_is_plain_is_read_without_a_question(text, options, meant):
    assert units(read(text, **options)) == expected(meant)


@pytest.mark.parametrize(
    "text, advice, meant",
    [
        (
            f"Status: 0 = failed; 1 = suspended / Hours,Status / {FLAGS}",
            {"censored": "Status"},
            LIVES,
        ),
        (f"Hours,Status (1 = preventive; 0 = corrective) / {FLAGS}", {"censored": 2}, LIVES),
        (f"Hours,Status (alive?) / {FLAGS}", {"censored": "Status (alive?)"}, LIVES),
        (
            "Hours,Status,Legend / 120,0,0 = failed / 340,0,1 = running / 410,1, / 560,0, / 700,1,",
            {"censored": "Status"},
            LIVES,
        ),
        (
            "Hours,Status,Removed / 120,F,1 / 340,F,1 / 410,S,1 / 560,F,1 / 700,S,0",
            {"ignore": "Removed"},
            LIVES,
        ),
        (
            "Months,Death,Withdrawn / 120,1,0 / 340,1,0 / 410,0,1 / 560,1,0 / 700,0,0",
            {"ignore": "Withdrawn"},
            LIVES,
        ),
        (
            "Hours,Status,Reason / 120,Removed,Leak / 340,Removed,Seized / 410,Running, / "
            "560,Failed,Leak / 700,Running,",
            {"failure": ["Removed", "Failed"]},
            LIVES,
        ),
        ("Hours,Status / 120,Removed / 410,In service", {"failure": "Removed"}, "120 410+"),
        (
            "Hours,Reason for removal / 120,Leak / 340,Wear / 410,Preventive / 560,Leak / "
            "700,Scheduled overhaul",
            {"survivor": ["Preventive", "Scheduled overhaul"], "mode": "Reason for removal"},
            LIVES,
        ),
        (
            "Hours,Status,Frequency / 120,F,50 / 340,F,50 / 410,S,50 / 560,F,60 / 700,S,60",
            {"group": "Frequency"},
            LIVES,
        ),
        ("Test of 20 units / Hours / 120 / 340", {"time": "Hours"}, "120 340"),
    ],
)
def test_what_is_belied_is_questioned_and_the_advice_settles_it(text, advice, meant):
    said = read_and_warnings(text)[1]
    assert all(f"{argument}=" in said for argument in advice), said
    assert units(read(text, **advice)) == expected(meant)


@pytest.mark.parametrize(
    "text, options, question",
    [
        (f"Asset,Installed,Failed on,PM date / {RETIRED}", MARCH, "last seen working"),
        (CONTACTS, MARCH | {"end": "Death date"}, "running until as_of"),
        ("Hours,Survivors / 100,18 / 200,15 / 300,11 / 400,6 / 500,2", {}, "readouts"),
        ("From,To,Failed / 0,500,0 / 0,800,0", {}, "survivor='0'"),
        ("start,stop,event / 2,9,1 / 0,7,1 / 3,12,0 / 5,5,1", {}, "entry='start'"),
        ("Cycles,R,Status / 52,47,F / 91,100,F / 200,100,S", {}, "further units"),
        ("Labor hours,Meter,Failed / 4.5,1424,N / 3,778,Y / 6,648,Y", {}, "time='Meter'"),
        ("Hours,RMA / 729,R17 / 338, / 751,R20 / 1035, / 146,R31 / 90,R4", {}, "survivor="),
        ("Hours,Status,No. of pumps / 331,F,3 / 540,F,1 / 667,S,14", {}, "count="),
        ("Readout (h),Result / 168,Fail / 500,Fail / 500,Pass", {}, "readouts"),
        ("850 / 1 200 / 1 750 / 2 300", {}, "groups thousands"),
        ("Hours,Bearing,Seal / 1,1,0 / 2,0,1 / 3,0,0 / 4,1,0", {"event": "Bearing"}, "'Seal'"),
    ],
)
def test_what_stays_open_is_questioned(text, options, question):
    assert question in read_and_warnings(text, **options)[1]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("Cycles / 125000 / (2000000) / 560000", "'(2000000)' is not a number"),
        ("Time,Unit,Status / 36,h,F / 2,d,F / 7,d,S", "a unit of its own"),
    ],
)
def test_what_cannot_be_read_is_refused(text, cause):
    with pytest.raises(lt.InputError, match=re.escape(cause)):
        read(text)
