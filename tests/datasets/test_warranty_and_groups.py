"""Warranty tables whose blanks need explaining, and groups side by side."""

import json

import pytest
from test_doubts import follow, read_and_warnings, weibull
from test_layouts import expected, read, units

import lifetest as lt
from lifetest.cli.main import main
from lifetest.data.life_data import details_of

TOTALS = "Lot,Shipped,1,2,3,4 / Jan,500,2,5,9,14 / Feb,500,1,4,8, / Mar,500,2,6,, / Apr,500,2,,,"
NO_LOT = "Lot,Shipped,Feb,Mar,Apr,May / L1,600,3,4,3,4 / L2,600,,3,4,3 / L3,900,,,,5"
BLANK_FOR_NONE = (
    "Lot,Shipped,1,2,3,4 / Jan,500,1,2,1,3 / Feb,500,2,1,, / Mar,500,1,,, / Apr,500,1,,,"
)
EXPIRED = (
    "Lot,Shipped,Feb,Mar,Apr,May,Jun / Jan,400,1,3,4,, / Feb,400,,1,2,5, / Mar,400,,,2,3,4 / "
    "Apr,400,,,,1,3 / May,400,,,,,1"
)
LOTS_IN_COLUMNS = "Jan,Feb,Mar / 800,900,700 / 3,4,2 / 5,6, / 9,,"
RETURNS = "9*0-1 7*1-2 5*2-3 89*3+ 134*2+ 146*1+"
SIDE_BY_SIDE = "50,F,101,S / 60,F,11,F / 99,S,36,F / 35,F,22,F"

# A table, the advice that its warning gives, and the Weibull's shape and scale from SciPy.
QUESTIONED = [
    (TOTALS, {"cumulative": True}, 1.504, 42.58),
    (NO_LOT, {"layout": "warranty"}, 1.065, 135.5),
    (
        "Lot,Shipped,1,2,3,4 / A,500,1,2,1,3 / B,500,2,1,, / C,500,1,,, / D,500,1,,,",
        {"layout": "warranty"},
        1.067,
        303.2,
    ),
    (EXPIRED, {"warranty": 3}, 1.787, 26.14),
    (EXPIRED.replace("4,, /", "4,0,0 /").replace("5, /", "5,0 /"), {"warranty": 3}, 1.787, 26.14),
    (EXPIRED, {"warranty": 5}, 1.142, 119.6),
    (LOTS_IN_COLUMNS, {"layout": "warranty"}, 1.622, 32.34),
    (
        "Lot,Jan,Feb,Mar / Sold,800,900,700 / 1,3,4,2 / 2,5,6,* / 3,9,*,*",
        {"layout": "warranty"},
        1.622,
        32.34,
    ),
]


@pytest.mark.parametrize("text, advice, shape, scale", QUESTIONED)
def test_following_the_advice_gives_the_right_fit(text, advice, shape, scale):
    if "cumulative" not in advice:
        advice |= {"cumulative": False}
    assert weibull(follow(text, advice)) == pytest.approx((shape, scale), rel=5e-4)


@pytest.mark.parametrize(
    "text, shape, scale",
    [
        (f"Cumulative returns / {TOTALS}", 1.504, 42.58),
        (NO_LOT, 1.065, 135.5),
        (BLANK_FOR_NONE, 1.067, 303.2),
        (EXPIRED, 1.787, 26.14),
        (LOTS_IN_COLUMNS, 1.622, 32.34),
    ],
)
def test_the_likelier_reading_is_taken(text, shape, scale):
    assert weibull(read_and_warnings(text)[0]) == pytest.approx((shape, scale), rel=5e-4)


@pytest.mark.parametrize(
    "text",
    [
        "Lot,Units,Jul,Aug,Sep,Oct,Nov / Jun,100,3,3,5,, / Jul,140,,2,4,, / Aug,150,,,4,,",
        "Lot,Units,Jul,Aug,Sep,Oct / A,100,3,3,5, / B,140,,2,4, / C,150,,,4,",
        "Lot,Units,1,2,3,4,5 / A,100,3,3,5,, / B,140,2,4,,, / C,150,4,,,,",
        "Lot,Units,1,2,3 / C,150,4,, / B,140,2,4, / A,100,3,3,5",
        "Lot,Units,Jul 2024,Aug 2024,Sep 2024 / Jun 2024,100,3,3,5 / Jul 2024,140,,2,4 / "
        "Aug 2024,150,,,4",
        "Lot,Units,Jul,Aug,Sep,YTD / Jun,100,3,3,5,11 / Jul,140,,2,4,6 / Aug,150,,,4,4",
        "Lot,Units,Jul,Aug,Sep,Left,Rate / Jun,100,3,3,5,89,0.11 / Jul,140,,2,4,134,0.04 / "
        "Aug,150,,,4,146,0.03 / Alle,390,3,5,13,369,0.05",
        "Lot,Units,Jul,Aug,Sep / Aug,150,,,4 / Jul,140,,2,4 / Jun,100,3,3,5",
        "Lot,Units,Q1,Q2,Q3 / Winter,100,3,3,5 / Spring,140,,2,4 / Summer,150,,,4",
        "Lot,Units,0,1,2 / A,100,3,3,5 / B,140,2,4, / C,150,4,,",
        "Los,Stück,Jul,Aug,Sep / Jun,100,3,3,5 / Jul,140,,2,4 / Aug,150,,,4",
        "Ship,Month1,Month2,Month3 / 100,3,3,5 / 140,*,2,4 / 150,*,*,4",
    ],
)
def test_tables_that_say_the_same(text):
    assert units(read(text)) == expected(RETURNS)


@pytest.mark.parametrize(
    "text, options, message",
    [
        (TOTALS.replace("4,8", "four,8"), {}, "Row 3, column '2': 'four'"),
        (TOTALS.replace("4,8", "4.5,8"), {}, "Row 3, column '2': '4.5'"),
        (TOTALS.replace("Feb,500", "Feb,5OO"), {}, "Row 3, column 'Shipped': '5OO'"),
        ("Lot,Sold,Feb,Mar,May / Jan,100,1,2,1 / Feb,120,,3,1", {}, "jump from Mar to May"),
        (NO_LOT, {"skip_rows": [99]}, "not a row"),
        (NO_LOT, {"cumulative": True}, "Row 2, column 'Apr'.*cannot fall"),
        (EXPIRED, {"warranty": 2}, "returns up to a lot's period 3"),
    ],
)
def test_what_is_wrong_is_named(text, options, message):
    with pytest.raises(lt.InputError, match=message):
        read(text, **options)


def test_zeros_for_ages_to_come_ages_in_steps_and_a_column_to_ignore():
    zeros = "Lot,Units,1,2,3 / Jun,100,3,3,5 / Jul,140,2,4,0 / Aug,150,4,0,0"
    assert units(follow(zeros, {"layout": "warranty"})) == expected(RETURNS)
    steps = read("Lot,Units,3 MIS,6 MIS,12 MIS / A,100,3,1,2 / B,50,2,1, / C,80,1,,")
    assert units(steps) == expected("6*0-3 2*3-6 2*6-12 94*12+ 47*6+ 79*3+")
    built = "Lot,Built,Sold,Jul,Aug,Sep / Jun,110,100,3,3,5 / Jul,150,140,,2,4 / Aug,170,150,,,4"
    assert units(read(built, ignore="Built")) == expected(RETURNS)
    groups = read("Old,New,Day / 120,260,20 / 180,410,25", layout="groups", ignore="Day")
    assert units(groups) == expected("120 180 260 410")


@pytest.fixture
def fit(tmp_path, capsys):
    def run(text, *flags):
        (tmp_path / "test.csv").write_text(text.replace(" / ", "\n"))
        command = ["fit", str(tmp_path / "test.csv"), "--method", "mle", "--interval", "profile"]
        assert main([*command, "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
def test_the_commands_warranty_serves_the_reading_and_the_forecast(fit):
    result = fit(EXPIRED, "--fleet", "3", "--warranty", "3")
    assert "11.3" in json.dumps(result["fleet"])
    assert "end_of_records" not in json.dumps(result["verdict"])
    assert fit(EXPIRED, "--warranty", "3")["mle"] == result["mle"]
    # A forecast may be for a shorter warranty than the one in the records.
    assert fit(EXPIRED, "--fleet", "3", "--warranty", "2")["data"]["failures"] == 30


@pytest.mark.filterwarnings("ignore::lifetest.errors.LifetestWarning")
def test_the_command_fits_the_group_that_a_layout_makes(fit):
    result = fit("Design A,Design B / 120,260 / 180,410 / 310,530", "--life", "group")
    assert "0.605" in json.dumps(result["mle"]) and "235.9" in json.dumps(result["mle"])


@pytest.mark.parametrize(
    "text, groups",
    [
        (f"Time A,Status A,Time B,Status B / {SIDE_BY_SIDE}", ["A", "B"]),
        (f"Temp80,Cens80,Temp100,Cens100 / {SIDE_BY_SIDE}", [80, 100]),
        (f"Alt,Status,Neu,Status / {SIDE_BY_SIDE}", ["Alt", "Neu"]),
        (
            "Status A,Time A,Status B,Time B / F,50,S,101 / F,60,F,11 / S,99,F,36 / F,35,F,22",
            ["A", "B"],
        ),
        (f"Hours,Status,Hours,Status / {SIDE_BY_SIDE}", [1, 2]),
        (
            "old_hours,proto_hours,old_failed,proto_failed / 50,101,1,0 / 60,11,1,1 / 99,36,0,1 / "
            "35,22,1,1",
            ["old", "proto"],
        ),
    ],
)
def test_groups_that_each_have_a_status(text, groups):
    data = read(text)
    assert data.covariates.group.unique().tolist() == groups
    assert weibull(data, life="C(group)") == pytest.approx((1.295, 77.80, -0.2959), rel=5e-4)


def test_groups_of_different_sizes_and_a_row_of_units():
    data = read("Time A,Status A,Time B,Status B / 50,F,101,S / 60,S,,")
    assert units(data) == expected("50 60+ 101+")
    for unit in ("h", "hours", "[h]"):
        data = read(f"Design A,Design B / {unit},{unit} / 120,260 / 180,410 / 310,1520 / 1450,")
        assert data.covariates.group.tolist() == ["Design A"] * 4 + ["Design B"] * 3
        assert details_of(data).unit == "hours"
