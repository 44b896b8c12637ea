"""A unit needs the values' agreement, the user's choice wins, and nothing in a file goes unsaid."""

import datetime
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import annuitas
from annuitas import InputError
from annuitas.cli.file_options import SHOW_OPTIONS
from annuitas.inputs.readers import policy_file
from annuitas.inputs.study import policies
from annuitas.inputs.tables.number_formats import as_shown

Q = {x: round(0.0005 + 4e-5 * 1.095**x, 6) for x in range(30, 91)}
BASIS = {"interest": {"model": "constant", "force": 0.05}, "mortality": {"table": "soa:517"}}
BLOCK = {"product": ["whole life"] * 3, "age": [30, 40, 50], "benefit": [1000] * 3}


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def noted(found, words):
    return any(words in note for note in found["notes"])


@pytest.fixture
def show(write):
    return lambda text, *kind, **choices: annuitas.show(write(text, "t.csv"), *kind, **choices)


@pytest.fixture
def workbook(tmp_path):
    def saved(rows, change=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return saved


def life(heading, scale=1):
    return csv(["age", heading], *((x, f"{q * scale:.8g}") for x, q in Q.items()))


@pytest.mark.parametrize(
    ("heading", "scale", "warns"),
    [
        ("qx (loading 20%)", 1, False),
        ("85% qx", 1, False),
        ("Unisex 50% male", 1, False),
        ("qx + 2 per mille", 1, False),
        ("qx (loading 20%)", 1000, False),
        ("qx (%)", 100, False),
        ("1000 qx at 85%", 1000, False),
        ("qx (%)", 1, True),
        ("qx (%)", 1000, True),
        ("qx (radix 100000)", 1, True),
    ],
)
def test_a_heading_gives_the_unit_of_q_only_if_the_values_agree(show, heading, scale, warns):
    found = show(life(heading, scale))
    assert found["q"]["40"] == pytest.approx(Q[40])
    assert noted(found, "warning") == warns


def test_the_users_unit_wins(show):
    assert show(life("qx (%)"), unit="percent")["q"]["40"] == pytest.approx(Q[40] / 100)
    signed = csv(["age", "qx"], *((x, f"{100 * q:.4f}%") for x, q in Q.items()))
    for unit, size in (("percent", 1), ("fraction", 1), ("per mille", 10)):
        assert show(signed, unit=unit)["q"]["40"] == pytest.approx(Q[40] / size)
    chances = csv(["age", "px"], *((x, 1000 * (1 - q)) for x, q in Q.items()))
    assert show(chances, unit="per mille")["q"]["40"] == pytest.approx(Q[40])


def history(heading, values):
    return csv(["year", heading], *enumerate(values, 2001))


def test_a_heading_gives_the_unit_of_rates_only_if_the_values_agree(show):
    for heading, values in (("yield (%)", [0.0313, 0.0385, 0.0376]), ("bps", [3.13, 3.85, 3.76])):
        with pytest.raises(InputError, match="small for that"):
            show(history(heading, values))
    for heading, values in (
        ("yield + 50 bp", [3.13, 3.85, 3.76]),
        ("yield + 1%", [0.0313, 0.0385, 0.0376]),
        ("95th percentile rate", [0.0313, 0.0385, 0.0376]),
        ("rate (per mille)", [31.3, 38.5, 37.6]),
        ("yield (bps)", [313, 385, 376]),
    ):
        assert show(history(heading, values))["rates"]["2001"] == pytest.approx(0.0313)


@pytest.mark.parametrize(
    ("style", "value", "shown"),
    [
        ("0.00%", 3.13, 3.13),
        ('0.00" %"', 3.13, 0.0313),
        (r"0.00\ \%", 3.13, 0.0313),
        ('0.00"% p.a."', 3.13, 0.0313),
        ("0.00 [$%-409]", 3.13, 0.0313),
        ('General"%"', 3.13, 0.0313),
        ('0.0" \u2030"', 3.13, 0.00313),
        ("0.00_%", 3.13, 3.13),
        ('0.00" (85% basis)"', 3.13, 3.13),
        ('"a;b"0.00%', 3.13, 3.13),
        ('0.00"%";[Red](0.00)"%"', -3.13, -0.0313),
        ('[<1]0.00%;0.00"%"', 3.13, 0.0313),
        ('[<1]0.00%;0.00"%"', 0.5, 0.5),
    ],
)
def test_number_formats(style, value, shown):
    assert as_shown(value, style) == pytest.approx(shown)


@pytest.mark.parametrize(
    ("style", "scale", "unit"),
    [
        ('0.00" %"', 100, None),
        ('0.00" %"', 100, "percent"),
        ('0.00" %"', 1, "fraction"),
        ("0.00_%", 100, None),
        ("0.00%", 1, "fraction"),
        ("0.00%", 1, "percent"),
        ("0.00%", 100, "percent"),
    ],
)
def test_percent_in_a_workbook(workbook, style, scale, unit):
    def formatted(sheet):
        for cell in sheet["B"]:
            cell.number_format = style

    rows = [["Year", "Yield"], *((2001 + k, (0.0313 + k / 100) * scale) for k in range(3))]
    found = annuitas.show(workbook(rows, formatted), unit=unit)
    assert found["rates"]["2001"] == pytest.approx(0.0313)


def daily(level, is_closed):
    days = [datetime.date(2001, 1, 1) + datetime.timedelta(k) for k in range(120)]
    rows = ((d, 0 if is_closed(d) else round(level + d.day % 3 / 100, 2)) for d in days)
    return csv(["date", "yield (%)"], *rows)


@pytest.mark.parametrize(
    ("level", "is_closed"),
    [
        (5, lambda d: d.weekday() > 4),
        (0.03, lambda d: d.weekday() > 4),
        (5, lambda d: d.day == 9),
        (0.03, lambda d: d.weekday() == 4),
    ],
)
def test_zeros_for_missing_days(show, level, is_closed):
    found = show(daily(level, is_closed))
    assert 0 not in found["rates"].values()
    assert found["missing"]
    assert noted(found, "taken as missing")
    assert show(daily(level, is_closed), zeros="values")["missing"] == 0


def test_true_zeros_stay_and_are_noted(show):
    for text in (
        history("rate (%)", [1.0, 0.5, 0.05, 0, 0, 0, 0.1, 0.4]),
        history("return (%)", [12, -8, 21, 0, 17, -3, 5]),
    ):
        assert (show(text)["missing"], noted(show(text), "taken as true")) == (0, True)
        assert show(text, zeros="missing")["missing"]
    assert noted(show(life("qx").replace(str(Q[45]), "0")), "0 at age 45")
    assert noted(show("AY,1,2,3\n2001,5,8,0\n2002,6,8,\n2003,7,,\n", cumulative=True), "falls to 0")


def test_a_rate_holds_until_the_next_change(write):
    changes = [("2000-06-14", 6), ("2001-02-11", 4), ("2001-02-21", 5), ("2004-10-02", 0)]
    path = write(csv(["Date", "Bank rate (%)"], *changes, ("2012-03-20", 2)), "t.csv")
    forces = annuitas.fit(path, "iid").forces
    assert list(forces) == [str(year) for year in range(2001, 2012)]
    by_hand = (41 * math.log(1.06) + 10 * math.log(1.04) + 314 * math.log(1.05)) / 365
    assert (forces["2001"], forces["2003"]) == pytest.approx((by_hand, math.log(1.05)))
    assert annuitas.fit(path, "iid", last=2013).forces["2013"] == pytest.approx(math.log(1.02))
    with pytest.raises(InputError, match="regular dates"):
        annuitas.fit(path, "iid", quote="return")


def test_a_hole_in_a_monthly_series_is_not_filled(write):
    rows = [(f"{2001 + k // 12}-{k % 12 + 1:02}-15", 3 + k % 7 / 10) for k in range(180) if k != 70]
    with pytest.raises(InputError, match="2006 is not complete"):
        annuitas.fit(write(csv(["Date", "Rate"], *rows), "t.csv"), "iid")


@pytest.mark.parametrize("index", [["duration"], ["age", "duration"]])
@pytest.mark.parametrize("drop", [True, False])
def test_an_index_is_data(tmp_path, index, drop):
    frame = pd.DataFrame({**BLOCK, "duration": [5, 7, 11]}).set_index(index, drop=drop)
    frame.assign(tags=[["a"], [], ["b"]], about=[{"k": "x"}] * 3).to_parquet(tmp_path / "t.parquet")
    for given in (frame, tmp_path / "t.parquet"):
        found = annuitas.value({**BASIS, "policies": {"file": given}})
        assert found.mean == pytest.approx(832.5956334)
    assert noted(annuitas.show(given), "not used: tags, about")


def test_hidden_rows_columns_and_sheets(workbook, tmp_path):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = sheet.row_dimensions[9].hidden = True
        sheet.column_dimensions["D"].hidden = True

    rows = [[*BLOCK, "count"], *zip(*BLOCK.values(), [2, 2, 2], strict=True)]
    old = xlwt.Workbook()
    sheet = old.add_sheet("data")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    sheet.row(2).hidden = sheet.col(3).hidden = True
    old.save(tmp_path / "t.xls")
    for path in (workbook(rows, hide), tmp_path / "t.xls"):
        found = annuitas.show(path)
        assert found["totals"] == {"benefit": 3000, "count": 6}
        assert noted(found, "1 hidden row (3) and 1 hidden column (D)")
        assert annuitas.show(path, hidden="skip")["totals"] == {"benefit": 2000}

    def hide_sheet(sheet):
        sheet.parent.active = sheet.parent.create_sheet("Cover")
        sheet.sheet_state = "hidden"

    assert noted(annuitas.show(workbook(rows, hide_sheet)), "is hidden, and is read")


@pytest.mark.parametrize("margin", [1, 14])
def test_a_table_to_the_right_of_empty_columns(workbook, margin):
    down = [("Age", "qx"), *list(Q.items())[:12]]
    for rows in (down, zip(*down, strict=True)):
        found = annuitas.show(workbook([*[None] * margin, *row] for row in rows))
        assert found["q"]["40"] == Q[40]


def test_a_life_table_without_ages(show):
    alive = csv(["lx"], *([x] for x in range(100, 0, -10)))
    found = show(alive)
    assert (found["q"]["0"], found["q"]["9"], noted(found, "lists no ages")) == (0.1, 1, True)
    assert show(alive, first_age=90)["q"]["98"] == 0.5
    both = csv(["qx", "qy"], *((q, q / 2) for q in Q.values()))
    assert show(both, sex="female", first_age=30)["q"]["40"] == Q[40] / 2
    counted = csv(["", "qx"], *enumerate(Q.values(), 1))
    assert noted(show(counted), "read as the ages, from 1")
    assert show(counted, first_age=30)["q"]["40"] == Q[40]
    assert annuitas.show(pd.Series(Q.values()), "mortality", first_age=30)["q"]["40"] == Q[40]
    with pytest.raises(InputError, match="first_age is given"):
        show(life("qx"), first_age=0)


def test_a_blank_first_rate_is_noted(show):
    assert noted(show(life("qx").replace(str(Q[30]), "")), "no value at age 30")


BY_SEX = {
    "four rows of headings": "Tafel;;;;\n;Geschlecht;;;\n;m\u00e4nnlich;;weiblich;\n"
    ";q(x);p(x);q(x);p(x)\n;Ziffer;Ziffer;Ziffer;Ziffer\n2000/02;;;;\n"
    + "".join(f"{x} Jahre;{2 * q};{1 - 2 * q};{q};{1 - q}\n" for x, q in Q.items()),
    "titles over panels": "Table for men,,Table for women,\n,,,\nAlter,Wert,Alter,Wert\n"
    + csv(*((x, 2 * q, x, q) for x, q in Q.items())),
    "a flag": csv(["age", "male", "rate"], *((x, k, (k + 1) * Q[x]) for k in (0, 1) for x in Q)),
    "true or false": csv(
        ["is_female", "age", "qx"], *((k, x, (2 - k) * Q[x]) for k in (False, True) for x in Q)
    ),
}


@pytest.mark.parametrize("name", BY_SEX)
def test_the_table_of_one_sex(show, name):
    assert show(BY_SEX[name], sex="female")["q"]["40"] == Q[40]
    assert show(BY_SEX[name], sex="male")["q"]["40"] == 2 * Q[40]
    with pytest.raises(InputError, match="choices of sex"):
        show(BY_SEX[name])


def test_choices_are_named_by_what_tells_them_apart(show):
    panels = "Smokers,,Others,\n,,,\nage,qx,age,qx\n" + csv(*((x, 2 * Q[x], x, Q[x]) for x in Q))
    with pytest.raises(InputError, match="'Smokers qx', 'Others qx'"):
        show(panels)
    assert show(panels, column="#4")["q"] == show(panels, column="others")["q"]
    with pytest.raises(InputError, match="--where 'smoker="):
        show(BY_SEX["a flag"].replace("male", "smoker"))


def paid(origin, quarter):
    return round((100 + 9 * origin) * (1 - 0.8**quarter) + origin * quarter, 2)


@pytest.mark.parametrize("latest", [4, 2])
@pytest.mark.parametrize("layout", ["dates", "months", "quarters", "increments", "zeros"])
def test_yearly_origins_with_quarterly_development(show, layout, latest):
    cells = [(o, k) for o in range(3) for k in range(1, latest + 4 * (2 - o) + 1)]
    rows = {
        "dates": [
            (2020 + o, f"{2020 + o + (k - 1) // 4}Q{(k - 1) % 4 + 1}", paid(o, k)) for o, k in cells
        ],
        "months": [(2020 + o, 3 * k, paid(o, k)) for o, k in cells],
        "quarters": [(2020 + o, k, paid(o, k)) for o, k in cells],
        "increments": [(2020 + o, k, paid(o, k) - paid(o, k - 1)) for o, k in cells],
        "zeros": [
            (2020 + o, k, paid(o, k) * ((o, k) in cells))
            for o in range(3)
            for k in range(1, latest + 9)
        ],
    }[layout]
    found = show(csv(["origin", "development", "paid"], *rows))
    a, b, c = ([paid(o, latest + 4 * k) for k in range(3 - o)] for o in range(3))
    reserve = (b[1] + c[0] * (a[1] + b[1]) / (a[0] + b[0])) * a[2] / a[1] - b[1] - c[0]
    assert found["reserve"] == pytest.approx(reserve)
    assert noted(found, "yearly origins with quarterly development")


@pytest.mark.parametrize("heading", ["NaN", "#REF!", "twelve"])
def test_a_bad_heading_of_a_triangle_is_named(show, heading):
    with pytest.raises(InputError, match=heading):
        show(f"origin,{heading},24,36\n2001,100,150,175\n2002,110,168,\n2003,120,,\n")


SPOTS = [0.01013, 0.01127, 0.01231, 0.01346, 0.01452]
FACTORS = [round((1 + s) ** -t, 5) for t, s in enumerate(SPOTS, 1)]
TENORS = ["6M", "1Y", "2Y", "5Y", "10Y"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *(
            (csv(headings, *enumerate(SPOTS, 1)), "a yield curve")
            for headings in (
                ["year", "spot rate"],
                ["t", "zero_spot"],
                ["term", "rate"],
                ["Maturity", "Yield"],
                ["year", "Par yield"],
            )
        ),
        ("Term structure\n\n" + csv(["year", "EUR"], *enumerate(SPOTS, 1)), "a yield curve"),
        (csv(["", "EUR"], *zip(TENORS, SPOTS, strict=True)), "a yield curve"),
        (csv(["Menu", "A", "B"], *((t, s, s) for t, s in enumerate(SPOTS, 1))), "a yield curve"),
        (csv(["year", "discount factor"], *enumerate(FACTORS, 1)), "discount factors"),
        (csv(["t", "value"], *enumerate(FACTORS, 1)), "discount factors"),
    ],
    ids=range(10),
)
def test_a_curve_is_never_read_as_one_year_rates(show, text, words):
    with pytest.raises(InputError, match=f'{words}.*model = "curve"'):
        show(text, "scenarios")
    if words == "discount factors":
        assert list(show(text)["discount"].values()) == pytest.approx(FACTORS)
    else:
        with pytest.raises(InputError, match=r"yield curve.*(quote|compounding|column)"):
            show(text)


def test_rates_for_one_year_are_still_scenarios(show):
    for heading in ("forward rate", "1-year spot rate", "rate"):
        found = show(csv(["year", heading], *enumerate(SPOTS, 1)), "scenarios")
        assert (found["rates"], noted(found, "warning")) == ([SPOTS], heading == "rate")
    both = csv(["year", "spot", "forward"], *((t, 0.5, s) for t, s in enumerate(SPOTS, 1)))
    with pytest.raises(InputError, match="another column may have one-year rates"):
        show(both, "scenarios")
    assert show(both, "scenarios", column="forward")["rates"] == [SPOTS]


def test_a_name_alone_makes_no_curve_or_scale(show):
    assert show(history("v", [3.1, 3.2, 3.3]))["rates"]["2001"] == 0.031
    assert show("t,v\n1,500\n2,600\n", "cashflows")["amounts"]["2"] == 600
    rows = ((k, f"{2001 + k // 12}-{k % 12 + 1:02}", 3 + k % 7 / 10) for k in range(60))
    assert show("Long-run trend\n" + csv(["index", "date", "rate"], *rows))["count"] == 60


def test_a_row_without_an_age_keeps_its_place(show):
    assert show(csv(["lx"], ["NaN"], [100], [90], [45]))["q"] == {"1": 0.1, "2": 0.5, "3": 1}
    assert show("lx\n-\n100\n90\n45\n")["q"]["0"] == 0.1
    assert noted(show("lx\n100\n\n90\n45\n"), "line 3 is empty")


def test_scenarios_with_a_row_of_units_or_with_no_rates(show):
    text = "scenario,year,rate\n,(years),(%)\n1,1,0.5\n1,2,0.75\n"
    assert show(text)["rates"] == [[0.005, 0.0075]]
    with pytest.raises(InputError, match="no column of values"):
        show("scenario,year\n1,1\n1,2\n")


def test_curves_by_date(show, workbook):
    days = [f"28-{month:02}-2020" for month in range(1, 13)]
    rows = [[None, *days], [None, *[10] * 12], *([None, *np.linspace(s, 0.02, 12)] for s in SPOTS)]
    with pytest.raises(InputError, match=r"12 curves, headed '28-01-2020' to '28-12-2020'[^#]*$"):
        annuitas.show(workbook(rows), "rates")
    labelled = [[name, *row[1:]] for name, row in zip([None, None, *TENORS], rows, strict=True)]
    assert annuitas.show(workbook(labelled), "rates", column="10Y")["rates"]["2020-01"] == SPOTS[-1]
    text = csv(["Date", *TENORS], *([day, *SPOTS] for day in days))
    with pytest.raises(InputError, match="a yield curve for each date"):
        show(text)
    assert show(text, column="10Y")["rates"]["2020-01"] == SPOTS[-1]


@pytest.mark.parametrize("title", ["Scale MP\n", ""])
@pytest.mark.parametrize("kind", [None, "mortality", "rates"])
def test_an_improvement_scale_is_named(show, title, kind):
    rows = [[x, 0.011, -0.002, 0.01] for x in ["<= 20", *range(21, 60)]]
    with pytest.raises(InputError, match="an improvement scale"):
        show(title + csv(["", 2020, 2021, "2022+"], *rows), kind)


def test_show_has_every_choice_of_a_study(show, run, write):
    assert set(policies._File.model_fields) - {"file", "valuation_date"} <= set(SHOW_OPTIONS)
    text = csv(["Product", "PolicyType", "Age", "SA"], ["x", 1, 35, 100])
    columns = {"product": "PolicyType", "benefit": "SA"}
    found = show(text, columns=columns, codes={1: "term"}, ignore="Product")
    assert found["first"] == [{"product": "term", "benefit": 100, "age": 35}]
    flags = ["--columns", "product=PolicyType", "--columns", "benefit=SA", "--codes", "1=term"]
    ran = run("show", write(text, "t.csv"), *flags, "--ignore", "Product", "--json")
    assert ran.json["first"] == found["first"]


@pytest.mark.parametrize("cell", ["0x10", "0X1F", "inf", "-nan", "nan", "true", "+7", "1e2", " 7"])
@pytest.mark.parametrize("field", ["benefit", "premium_term", "product"])
def test_small_and_large_files_take_the_same_spellings(write, monkeypatch, field, cell):
    row = {"product": "01", "age": 40, "term": 10, "benefit": 5, "premium_term": 5}
    rows = (row, row.values(), (row | {field: cell}).values(), row.values())
    given = {"file": write(csv(*rows), "t.csv"), "codes": {"01": "term"}}

    def outcome(large):
        monkeypatch.setattr(policy_file, "_LARGE", large)
        try:
            return annuitas.value({**BASIS, "policies": given, "report": {"moments": 1}}).mean
        except InputError as error:
            return str(error).partition(", not '")[0]

    assert outcome(0) == outcome(10**6)


PRIVATE = [
    "-----BEGIN KEY-----\nsecretAAAA1234\nsecret+BB/99==\n-----END KEY-----\n",
    "TOKEN=secret1\nPASSWORD=secret2\nPORT=5432\n",
    "secret:x:0:0:secret:/home:/bin/sh\nsecret2:x:1:1::/:/bin/sh\n",
    "secret\n1234\n",
    "secret\n1234\n5678\nsecret 9\n",
    "[default]\nkey = secret1\nyear = secret\nage = secret\n",
    "machine secret1 login secret password 1234\nmachine secret2 login secret password 99\n",
    "Dear secret,\nthe time has come, secret, at age 40.\nYours, secret\n",
    '{"year": "secret", "amount": "secret 12"}\n{"year": "secret", "amount": 1}\n',
]


@pytest.mark.parametrize("text", PRIVATE, ids=range(len(PRIVATE)))
def test_an_error_does_not_quote_a_file_that_is_no_table(show, text):
    for kind in (None, "mortality", "policies", "triangle", "rates", "cashflows", "scenarios"):
        try:
            show(text, kind)
        except InputError as error:
            assert "secret" not in str(error), kind
