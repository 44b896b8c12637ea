"""Yield curves as they come. Every figure here is made up."""

import datetime
import math

import openpyxl
import pandas as pd
import pytest

import annuitas
from annuitas import InputError
from annuitas.inputs.readers.maturities import maturity

SPOT = {"quote": "spot", "compounding": "yearly"}
TREASURY = """Date,"1 Mo","3 Mo","6 Mo","1 Yr","2 Yr","3 Yr","5 Yr","7 Yr","10 Yr"
03/15/2011,,4.00,4.00,4.00,4.00,4.00,4.00,4.00,4.00
03/14/2011,3.1,3.21,3.32,3.43,3.54,3.65,3.76,3.87,3.98
"""
FED = """"Note: made up"

Series,Compounding Convention,Mnemonic(s)
Zero-coupon yield,Continuously Compounded,SVENYXX
Par yield,Coupon-Equivalent,SVENPYXX

Date,BETA0,SVEN1F01,SVENF01,SVENF02,SVENPY01,SVENPY02,SVENY01,SVENY02,SVENY03,TAU1
2001-06-14,3.9,3.8,3.51,3.62,4.0,4.0,2.9825,3.25,NA,-999.99
2001-06-15,3.9,3.8,3.52,3.63,3.1,3.2,2.9941,3.41,NA,-999.99
"""
ECB = "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,DECIMALS\n" + "".join(
    f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code},B,{code},2020-01-0{day},{rate + day - 2},6\n"
    for code, rate in [
        *[("BETA0", 1.1), ("PY_1Y", 0.7), ("PY_2Y", 0.8), ("SR_1Y", -0.61), ("SR_1Y6M", -0.5)],
        *[("SR_2Y", -0.125), ("SR_3M", -0.7), ("TAU1", 2.2)],
    ]
    for day in (2, 3)
)


@pytest.fixture
def show(write):
    return lambda text, kind="curve", **keys: annuitas.show(write(text, "t.csv"), kind, **keys)


@pytest.fixture
def book(tmp_path):
    def save(sheets):
        workbook = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


def test_maturities():
    years = {
        **{"10": 10, "10Y": 10, "10 Yr": 10, "Year 10": 10, "10-year": 10, "DGS10": 10, "10J": 10},
        **{"6 Mo": 0.5, "DGS6MO": 0.5, "1.5": 1.5, "18M": 1.5, "1Y6M": 1.5, "ZC150YR": 1.5},
        **{"O/N": 1 / 365, "2W": 14 / 365, "1.5 Month": 0.125, "EUR 2,5 ans": 2.5},
    }
    assert {text: maturity(text).size for text in years} == pytest.approx(years)
    assert not any(map(maturity, ["5Y5Y", "1M ago", "rate", "3%", "-1", "2020-01-31", "SVEN1F01"]))


@pytest.mark.parametrize(
    "text",
    [
        "maturity,rate\n0.5,3.1\n1,3.2\n2,3.25\n",
        "0.5,3.1\n1,3.2\n2,3.25\n",
        "Laufzeit;Zins\n0,5;3,1\n1;3,2\n2;3,25\n",
        "term (months),rate\n6,3.1%\n12,3.2%\n24,3.25%\n",
        "tenor,rate (bp)\n2Y,325\n1Y,320\n6M,310\n",
        "tenor,years,rate\n12M,1,0.0320\n2Y,2,0.0325\n6M,0.5,0.0310\n",
        "Curve\n\n,6 Mo,1 Yr,2 Yr\nEUR,3.1,3.2,3.25\nSource: made up\n",
        "Maturity,0.5,1,2\nRate,3.1,3.25,3.25\n",
        "no,x,rate\n1,0.5,3.1\n2,1,3.2\n3,2,3.25\n",
        "quarter,rate\n2,3.1\n4,3.2\n8,3.25\n",
        "6M,1Y,2Y\n3.1,3.2,3.25\n",
        "as of,tenor,rate\n2020-01-31,Deposit 6M,3.1\n2020-01-31,1Y,3.2\n2020-01-31,2Y,3.25\n",
        "tenor,date,rate\n6M,2020-07-31,3.1\n1Y,2021-01-31,3.2\n2Y,2022-01-31,3.25\n",
        "maturity,rate\n0,\n0.5,3.1\n1,3.2\n2,3.25\n3,n/a\n",
    ],
)
def test_layouts(show, text):
    found = show(text, **SPOT)
    assert list(found["discount"]) == ["0.5", "1", "2"]
    assert found["discount"]["0.5"] == pytest.approx(1.031**-0.5, rel=1e-12)
    assert found["discount"]["2"] == pytest.approx(1.0325**-2, rel=1e-12)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("spot rate (annual compounding)", 1.04**-2),
        ("zero rate (semi-annual)", 1.02**-4),
        ("continuously compounded swap zero rate", math.exp(-0.08)),
        ("effective forward rate", 1 / 1.03 / 1.04),
        ("instantaneous forward rate", math.exp(-0.03 - 0.035)),
        ("par yield (annual coupons)", (1 - 0.04 / 1.03) / 1.04),
    ],
)
def test_a_heading_says_what_the_rates_are(show, heading, factor):
    assert show(f"year,{heading}\n1,3%\n2,4%\n")["discount"]["2"] == pytest.approx(factor)


def test_discount_factors_and_forwards_from_time_0(show):
    assert show("t,zero coupon price\n0,100\n1,97.5\n2,94\n")["discount"] == {"1": 0.975, "2": 0.94}
    found = show("t,forward\n0,3%\n1,4%\n", compounding=1)
    assert found["forward"] == {"1": 0.03, "2": 0.04}


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("year,spot\n1,3.1\n2,3.2\n", {}, "how they are compounded.*--compounding"),
        ("tenor,yield\n1Y,3.1\n2Y,3.2\n", {}, "what its values are.*--quote"),
        ("year,spot\n1,0.03\n2,0.04\n", SPOT, "fraction or a percentage"),
        ("year,spot\n1,-0.213\n2,-0.104\n3,0.031\n", SPOT, "fraction or a percentage"),
        ("term,spot\n6,3.1\n12,3.2\n24,3.3\n36,3.4\n", SPOT, "may not be years"),
        ("tenor,spot\n1Y,3.1\n12M,3.2\n2Y,3.3\n", SPOT, "line 3: the maturity 12M appears twice"),
        ("from,to,forward\n0,1,3.1\n2,3,3.2\n", {}, "line 3: its period starts at 2, not 1"),
        ("start year,forward\n1,3.1\n2,3.2\n", {"compounding": 1}, "must start at 0"),
        ("year,discount\n1,0.02\n2,0.025\n", {}, "values are like rates"),
        ("year,spot\n2025,2.11\n2026,2.25\n2027,2.3\n", SPOT, "no table of values by maturity"),
        (TREASURY.replace("3.54", "x"), {"date": "2011-03-14"}, "line 3, column '2 Yr': 'x'"),
        (ECB, {"date": "latest", "quote": "par"}, "how often the coupons are paid"),
        ("year,spot\n1,3.1\n2,\n3,3.3\n", SPOT, "line 3: the maturity 2 has no value"),
        ("year,spot\n1,3.1\n2,3.x\n3,3.3\n", SPOT, "'3.x' is not a number"),
        ("year,spot\n1,3.1\n2,3.2\n3x,3.3\n4,3.4\n", SPOT, "'3x' is not a maturity"),
        ("year,discount factor\n1,0.9\n2,0\n", {}, "factor at 2 is 0, not positive"),
        ("year,1y forward\n1,3.1\n2,3.2\n5,3.3\n", {"compounding": 1}, "are for one year"),
        ("year,spot,forward\n1,3.1,3.1\n2,3.2,3.3\n", {}, "--column: 'spot', 'forward'"),
        ("year,spot\n1,3.1\n2,3.2\n", {**SPOT, "date": "2020-01-31"}, "no such choice"),
        ("year,spot\n-1,3\n2,4\n3,5\n", SPOT, "'-1' is not a maturity"),
        ("year,spot\n1,3.1\n2,3.2\n#REF!,3.3\n4,3.4\n", SPOT, "line 4: '#REF!' is not"),
        ("date,discount factor\n2021-12-31,0.98\n2022-12-31,0.95\n", {}, "curve's own date"),
        (TREASURY, {}, "a yield curve for each date, 2 in all"),
        (TREASURY, {"date": "2011-03-13"}, "no curves for 2011-03-13.*2011-03-14"),
        (TREASURY, {"date": "latest", "quote": "spot"}, "how they are compounded"),
        (TREASURY + "Date,1 Yr,2 Yr\n03/16/2011,4,4\n", {}, "line 4 has other maturities"),
    ],
)
def test_questions_and_refusals(show, text, keys, words):
    with pytest.raises(InputError, match=words):
        show(text, **keys)


@pytest.mark.parametrize("date", ["2011-03-15", "03/15/2011", "latest", datetime.date(2011, 3, 15)])
def test_treasury_par_yields(show, date):
    found = show(TREASURY, None, date=date)
    assert found["discount"]["10"] == pytest.approx(1.02**-20, rel=1e-12)
    assert found["discount"]["0.25"] == pytest.approx(1 / 1.01, rel=1e-12)
    assert "left out: 1 Mo" in " ".join(found["notes"])


def test_central_banks(show, book):
    def force(path, **keys):
        return -math.log(path(**keys)["discount"]["2"]) / 2

    def fed(**keys):
        return show(FED, date="2001-06-14", **keys)

    assert force(fed) == force(fed, column="SVENY") == pytest.approx(0.0325)
    assert force(fed, quote="par") == pytest.approx(2 * math.log(1.02))
    assert force(show, text=ECB, date="2020-01-02") == pytest.approx(-0.00125)
    canada = "Date, ZC025YR, ZC100YR, ZC200YR,\n2020-01-02, 0.0161, na, 0.0175,\n"
    assert force(show, text=canada) == pytest.approx(0.0175)
    rows = [
        [None, "UK nominal spot curve"],
        ["Maturity"],
        ["months:", 1.00000004, 12.00000048, 24.00000096],
        ["years:", 0.0833333367, 1.00000004, 2.00000008],
        ["Refresh"],
        [datetime.datetime(2020, 1, 1)],
        [datetime.datetime(2020, 1, 2), None, 0.5123, 0.625],
    ]
    england = book({"info": [["About these data"]], "3. spot, short end": rows})
    assert force(annuitas.show, source=england, date="2020-01-02") == pytest.approx(0.00625)
    with pytest.raises(InputError, match="no values"):
        annuitas.show(england, date="2020-01-01")
    for text in (FED + FED[-60:].replace("15", "18", 1), ECB):
        with pytest.raises(InputError, match="a yield curve for each date"):
            show(text, None)


def test_a_workbook_with_parameters(book):
    def sheet(shift):
        return [
            [None, "Main menu", "Euro", "Utopia"],
            [None, None, "EUR_SWP_LLP_3_EXT_40_UFR_3.3", "UT_GOV_LLP_2_EXT_40_UFR_4.3"],
            *([None, *row] for row in [("LLP", 3, 2), ("UFR", 3.3, 4.3), ("alpha", 0.1, 0.2)]),
            [None, "VA", None, None],
            *([None, t, 0.02 + t / 1e3 + shift, 0.043] for t in range(1, 6)),
        ]

    path = book({"RFR_spot_no_VA": sheet(0), "RFR_spot_with_VA": sheet(0.002)})
    with pytest.raises(InputError, match="--sheet"):
        annuitas.show(path)
    assert annuitas.show(path, sheet="with VA", column="Euro")["spot"]["5"] == 0.027
    found = annuitas.show(path, sheet="no VA", column="Utopia", extrapolation="Smith Wilson")
    assert found["spot"]["150"] == pytest.approx(0.043, abs=1e-12)
    assert "ufr = 0.043, alpha = 0.2, last_liquid_point = 2 from the file" in str(found["notes"])


def test_one_curve_among_many(show):
    stacked = "ccy,term,rate\nEUR,1,3.1\nEUR,2,3.2\nUSD,1,4.1\nUSD,2,4.2\n"
    assert show(stacked, where={"ccy": "USD"}, **SPOT)["spot"]["2"] == 0.042
    by_date = "term,2020-01-31,2020-02-29\n1,3.1,4.1\n2,3.2,4.2\n"
    assert show(by_date, date="2020-02", **SPOT)["spot"]["2"] == 0.042
    rows = ",1Y,2Y\nEUR,3.1,3.2\nUSD,4.1,4.2\n"
    assert show(rows, column="USD", **SPOT)["spot"]["2"] == 0.042
    panels = "term,EUR,,term,USD\n1,3.1,,2,4.2\n2,3.2,,5,4.5\n3,3.3,,,\n"
    assert show(panels, column="USD", **SPOT)["spot"] == {"2": 0.042, "5": 0.045}
    days = "Date,1,2\n" + "".join(f"2020-01-1{k},{3 + k / 4},4.{k}\n" for k in range(5))
    assert show(days, date="2020-01-12", **SPOT)["spot"]["2"] == 0.042
    due = "maturity date,rate\n2021-12-31,4.1\n2022-12-31,4.2\n"
    assert show(due, date="2020-12-31", **SPOT)["spot"]["2"] == 0.042
    frame = pd.Series([4.1, 4.2], index=["1Y", "2Y"], name="zero rate")
    assert annuitas.show(frame, compounding="annual")["spot"]["2"] == 0.042


def test_the_command_prints_them_side_by_side(run, write):
    path = write("year,spot\n1,3%\n2,4%\n", "t.csv")
    lines = run("show", path, "--as", "curve", "--compounding", "yearly", "--horizon", 3).out
    assert "maturity spot forward discount 1 3.0000% 3.0000% 0.97087379" in " ".join(lines.split())
    assert f"5.0097%  {1.03 / 1.04**4:.8f}" in lines
    assert run("show", path, "--as", "rates", "--ufr", 0.03).refused("only to a curve")


def test_the_latest_curve_is_not_a_holidays_blank(show):
    assert show(TREASURY + "03/16/2011,,,,,,,,,\n", date="latest")["par"]["10"] == 0.04
    long = "date,tenor,rate\n2020-12-24,1Y,3.1\n2020-12-24,2Y,3.2\n2020-12-25,1Y,\n2020-12-25,2Y,\n"
    assert show(long, date="latest", **SPOT)["spot"]["2"] == 0.032


def test_series_described_above_their_codes(show):
    text = """Series Description,At 6-month constant maturity,At 2-year constant maturity
Unit:,Percent:_Per_Year,Percent:_Per_Year
Multiplier:,1,1
Time Period,RIFLGFCM06_N.B,RIFLGFCY02_N.B
2020-12-24,4,4
2020-12-25,ND,ND
"""
    assert show(text, date="latest")["discount"]["2"] == pytest.approx(1.02**-4, rel=1e-12)


def test_a_date_in_a_title_or_as_a_sheets_name(show, book):
    titled = "As at 31.12.2020\n\nterm,spot\n1,3.1\n2,3.2\n"
    assert show(titled, date="2020-12-31", **SPOT)["spot"]["2"] == 0.032
    with pytest.raises(InputError, match="no such choice"):
        show(titled, date="2020-12-30", **SPOT)
    path = book({f"2020-1{k}-30": [["term", "spot"], [1, 3.1], [2, 3 + k / 10]] for k in (2, 1)})
    assert annuitas.show(path, date="latest", **SPOT)["spot"]["2"] == 0.032
    assert annuitas.show(path, date="2020-11-30", **SPOT)["spot"]["2"] == 0.031


def test_forward_rates_from_a_start_to_an_end(show):
    found = show("start,end,forward\n0,1,2.5\n1,2,3.5\n2,10,4.5\n", compounding=1)
    assert found["forward"] == {"1": 0.025, "2": 0.035, "10": 0.045}


def test_what_the_values_are_by_a_column_or_a_code(show):
    kinds = "term,type,value\n1,spot,3.1\n2,spot,3.2\n1,par,4.1\n2,par,4.2\n"
    assert show(kinds, **SPOT)["spot"] == {"1": 0.031, "2": 0.032}
    coded = ",Euro\n,EUR_SWP_LLP_20_EXT_40_UFR_3.3\n1,0.031\n2,0.032\n"
    assert show(coded)["spot"] == {"1": 0.031, "2": 0.032}


def test_likely_slips_are_warned_of(show):
    found = show("year,spot\n1,3.1\n3,3.3\n2,3.2\n", **SPOT)
    assert found["spot"] == {"1": 0.031, "2": 0.032, "3": 0.033}
    assert "warning: on line 4 the maturity 2 follows 3" in str(found["notes"])
    found = show("year,discount factor\n1,0.98\n2,9.5\n3,0.9\n")
    assert "at 2 is 9.5, which implies an unusual rate" in str(found["notes"])


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("scenarios", "Date,1Y,2Y,3Y\n2020-12-31,3.1,3.2,3.3\n"),
        ("scenarios", TREASURY),
        ("scenarios", "scenario,1Y,2Y,5Y\nbase,2.1,2.2,2.3\nup,3.1,3.2,3.3\n"),
        ("rates", "maturity date,rate\n2021-12-31,3.1\n2022-12-31,3.2\n2023-12-31,3.3\n"),
    ],
)
def test_a_curve_is_not_read_as_one_year_rates(show, kind, text):
    with pytest.raises(InputError, match="--as curve"):
        show(text, kind)


@pytest.mark.parametrize("rows", ["1\t3.261%\n2\t3.125%\n", "1\t3,261\n2\t3,125\n"])
def test_three_decimals_are_not_thousands(show, rows):
    assert show("year\tspot\n" + rows, **SPOT)["spot"] == {"1": 0.03261, "2": 0.03125}


def test_round_rates_are_not_maturities(show):
    text = "2020-11-30,2020-12-31\n2.11,3.11\n2.25,3.25\n2.38,3.38\n"
    assert show(text, date="latest", **SPOT)["spot"] == {"1": 0.0311, "2": 0.0325, "3": 0.0338}
