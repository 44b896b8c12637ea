import datetime
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import annuitas
from annuitas.inputs.readers import policy_file
from annuitas.inputs.tables.dates import date
from annuitas.inputs.tables.spelling import number

AGES = range(101)
Q = [round(0.0004 + 3e-5 * 1.1**x, 6) for x in AGES]
FLAT = {"model": "constant", "rate": 0.05}


def lines(heading, row, ages=AGES):
    return "\n".join([heading, *(row(x) for x in ages)]) + "\n"


def comma(value):
    return f"{value:.6f}".replace(".", ",")


@pytest.fixture
def show(write):
    return lambda text, encoding="utf-8", **choices: annuitas.show(
        write(text, "t.csv", encoding), **choices
    )


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("(1\u00a0234)", ".", -1234),
        ("\u22121'234", ".", -1234),
        ("12,34,567", ".", 1234567),
        ("4,5 %", ",", 0.045),
        ("$1,000", ".", 1000),
        ("103-", ".", -103),
        ("1,2E-03", ",", 0.0012),
        ("1,23", ".", None),
        ("1_000", ".", None),
        ("inf", ".", None),
        ("1-4", ".", None),
    ],
)
def test_numbers(text, mark, value):
    assert number(text, mark) == value


@pytest.mark.parametrize(
    "text",
    ["1981-10-01", "1981/10/1 00:00", "10/1/1981", "19811001", "198110", "1981.1", "1981M10",
     "Oct-81",
     "October 1, 1981", "1 Okt 1981", "1981 Q4", "Q4 1981", "10/1981", "1981-10-01T00:00:00Z"],
)  # fmt: skip
def test_dates(text):
    assert date(text) == datetime.date(1981, 10, 1)


ALIVE = 1e5 * np.cumprod([1, *(1 - np.array(Q))])
BOTH = lines("Age,Males,,Females,\nx,qx,lx,qx,lx", lambda x: f"{x},{Q[x] * 2},9,{Q[x]},9")
STACKED = "Year  Sex  Age  mx  qx\n" + "".join(
    f"{year}  {sex}  {x:>3}{'+' if x == 100 else ' '} 0.5  {Q[x] * k:.6f}\n"
    for year, sex, k in ((2000, "M", 2), (2000, "F", 1.5), (2001, "M", 1.2), (2001, "F", 1))
    for x in AGES
)
LIFE_TABLES = {
    "title and notes": (
        lines("Table 1. Life\n\nAge,qx", lambda x: f"{x}-{x + 1},{Q[x]}") + "\nSource: us",
        {},
    ),
    "per mille": (lines("Alter;Sterblichkeit", lambda x: f"{x} Jahre;{comma(1000 * Q[x])}"), {}),
    "a row of units": (lines("age,q\n(years),per mille", lambda x: f"{x},{1000 * Q[x]:.3f}"), {}),
    "percent": (lines("AGE\tQ(X)", lambda x: f"{x}\t{100 * Q[x]:.4f}%"), {}),
    "survivors": (lines("x,lx", lambda x: f'{x},"{ALIVE[x]:,.8f}"', range(102)), {}),
    "no headings": (lines("", lambda x: f"{x} {Q[x]}"), {"kind": "mortality"}),
    "across": (f"Age,{','.join(map(str, AGES))}\nqx,{','.join(map(str, Q))}", {}),
    "sex over the ages": (
        lines("Males,,,Females,\nage,qx,,age,qx", lambda x: f"{x},{Q[x]},,{x},0.1"),
        {"sex": "male"},
    ),
    "two panels": (
        lines(
            "age,q,age,q",
            lambda x: f"{x},{Q[x]}" + f",{x + 51},{Q[(x + 51) % 101]}" * (x < 50),
            range(51),
        ),
        {},
    ),
    "from R": (lines('"age" "qx"', lambda x: f'"{x + 1}" {x} {Q[x]}'), {}),
    "p by label": (
        lines("age,element,value", lambda x: f"{x},px,{1 - Q[x]}\n{x},ex,9"),
        {"where": {"element": "px"}},
    ),
    "side by side": (BOTH, {"sex": "F"}),
    "stacked": (STACKED, {"sex": "female", "year": 2001}),
    "years across": (lines("Age,2019,2020", lambda x: f"{x},0.5,{Q[x]}"), {"year": 2020}),
    "one after another": (
        lines("Males\nage,q", lambda x: f"{x},{Q[x] * 2}")
        + lines("\nFemales\nage,q", lambda x: f"{x},{Q[x]}"),
        {"sex": "female"},
    ),
}


@pytest.mark.parametrize("name", LIFE_TABLES)
def test_life_tables(show, name):
    text, choices = LIFE_TABLES[name]
    found = show(text, **choices)
    if name == "survivors":
        assert found["q"].pop("101") == 1
    assert list(found["q"]) == [str(x) for x in AGES]
    assert list(found["q"].values()) == pytest.approx(Q, rel=1e-8)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("[x],q[x],q[x]+1,qx+2", lambda x: f"{x},{Q[x] / 2},{Q[x + 1] * 0.75},{Q[x + 2]}"),
        ("x,q[x],q[x-1]+1,qx", lambda x: f"{x},{Q[x] / 2},{Q[x] * 0.75},{Q[x]}"),
        (
            "Issue age,1,2,Ultimate,Att. age",
            lambda x: f"{x},{Q[x] / 2},{Q[x + 1] * 0.75},{Q[x + 2]},{x + 2}",
        ),
        (
            "Issue age,Duration,q",
            lambda x: f"{x},1,{Q[x] / 2}\n{x},2,{Q[x + 1] * 0.75}\n{x},Ult,{Q[x + 2]}",
        ),
    ],
)
def test_select_tables(show, heading, row):
    found = show(lines(heading, row, range(20, 90)))
    assert found["select"]["40"] == pytest.approx([Q[40] / 2, Q[41] * 0.75])
    assert found["q"]["42"] == Q[42]


def test_select_and_ultimate_in_two_blocks(show):
    select = lines(
        "Table # ,1\nRow\\Column,1,2", lambda x: f"{x},{Q[x] / 2},{Q[x + 1] / 2}", range(80)
    )
    found = show(select + lines("\nTable # ,2\nRow\\Column,1", lambda x: f"{x},{Q[x]}"))
    assert (found["select"]["40"], found["q"]["42"]) == ([Q[40] / 2, Q[41] / 2], Q[42])


PLAIN = lines("age,qx", lambda x: f"{x},{Q[x]}")
WIDE = "AY,12,24,36\n2001,100,150,175\n2002,110,168,\n2003,120,,\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOTH, "--sex: 'male', 'female'"),
        (STACKED, "--sex: 'M', 'F'"),
        (PLAIN.replace("\n40,", "\n4O,"), "line 42"),
        (PLAIN.replace("\n100,", "\nlOO,"), "line 102"),
        (PLAIN.replace(f"\n40,{Q[40]}", ""), "no rate at age 40"),
        (PLAIN.replace(f"\n40,{Q[40]}", "\n40,0,0017"), "line 42 has 3 cells"),
        (lines("age,qx", lambda x: f"{x}-{x + 4},{Q[x]}", range(0, 100, 5)), "grouped"),
        (lines("age,mx", lambda x: f"{x},{Q[x]}"), "central"),
        (lines("Lapse rates\nage,rate", lambda x: f"{x},0.05"), "a lapse table"),
        (lines("Mortality improvement\nage,male", lambda x: f"{x},0.01"), "an improvement scale"),
        (lines("age,0,1,ult", lambda x: f"{x},{Q[x]},{Q[x]},{Q[x]}"), "select_rows"),
        ("AY;1;2\n2001;1,234;2,345\n2002;1,500;\n", "thousands or a decimal"),
        ("Paid\n" + WIDE + "\nIncurred\n" + WIDE, "'1 Paid', '2 Incurred'"),
        ("date,r\n2012-01-01,0.05\n2012-02-01,0.09\n2012-03-01,0.08", "fraction or a percentage"),
        ("date,r\n01/02/2012,5.1\n02/03/2012,5.2\n03/04/2012,5.3", "day first"),
        ("date,r\n2012-01-01,5.1\n2012-01-01,5.2\n2012-02-01,5.2", "twice"),
        ("age,sum assured,face amount\n30,1,2", "two columns may be benefit"),
        ("DATE,JGB\n2020-01-01,0.7712\n2020-02-01,0.0123\n2020-03-01,-0.1001", "a percentage"),
        (
            "case,time,cash flow\na,1,5\na,2,5\nb,1,6\nb,2,6",
            "--where",
        ),
        (",Current,\nproduct,Age,benefit\nannuity,60,1", "not age at issue"),
        ("age,term,benefit\nyears,months,\n30,120,1", "in 'months'"),
        ("product,term,benefit,coupon\nbond,5,1000,5%", "cannot be a percentage"),
        (lines("Central death rates\nage,2020", lambda x: f"{x},{Q[x]}"), "central"),
        (WIDE.replace("12,24,36", "3,6,9"), "one grain"),
        ("just\nsome words", "--as"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_is_unclear_or_wrong_is_refused(run, write, text, words):
    assert run("show", write(text, "t.csv")).refused(words)


def test_a_row_with_a_bad_time_is_not_taken_for_the_headings(show):
    with pytest.raises(annuitas.InputError, match="no whole time"):
        show("time,amount\nToday,50\n1,50\n2,50", kind="cashflows")


def test_a_choice_that_chooses_nothing_is_refused(show):
    with pytest.raises(annuitas.InputError, match="sex is given"):
        show("Males\n" + PLAIN, sex="female")
    assert show("Males\n" + PLAIN, sex="male")["q"]["40"] == Q[40]


def test_each_sex_from_one_file(write):
    table = {"table": write(BOTH, "both.csv"), "sex": "each"}
    policies = {"product": "term", "term": 1, "age": 40, "sex": ["M", "F"]}
    found = annuitas.value({"interest": FLAT, "mortality": table, "policies": policies})
    assert found.mean == pytest.approx(3 * Q[40] / 1.05)


def saved(frame, path):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        for r, row in enumerate([list(frame), *frame.to_numpy().tolist()]):
            for c, cell in enumerate(row):
                sheet.write(r + 2, c + 1, cell)
        book.save(path)
    else:
        (frame.to_excel if path.suffix == ".xlsx" else frame.to_parquet)(path, index=False)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".parquet", None])
def test_every_form_reads_alike(tmp_path, suffix):
    def shown(frame):
        return annuitas.show(saved(frame, tmp_path / f"t{suffix}") if suffix else frame)

    assert shown(pd.DataFrame({"Age": AGES, "qx": Q}))["q"]["65"] == Q[65]
    block = pd.DataFrame({"Issue Age": [30, 41], "Gender": ["M", "F"], "SumAssured": [5.5, 7]})
    assert shown(block)["first"][1] == {"age": 41, "sex": "F", "benefit": 7}


def test_a_workbook_with_dates_percent_cells_and_several_sheets(run, tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.create_sheet("Bills"), book.create_sheet("Bonds")):
        sheet.append(["Date", "Yield"])
        for month in (1, 2, 3):
            sheet.append([datetime.datetime(2020, month, 1), month / 100])
            sheet.cell(month + 1, 2).number_format = "0.0%"
    book.save(path := tmp_path / "r.xlsx")
    assert run("show", path).refused("--sheet: 'Bills', 'Bonds'")
    assert run("show", path, "--sheet", "bonds", "--json").json["rates"]["2020-03"] == 0.03


CELLS = [
    (2001, 1, 100),
    (2001, 2, 150),
    (2001, 3, 175),
    (2002, 1, 110),
    (2002, 2, 168),
    (2003, 1, 120),
]
TRIANGLES = {
    "totals": ("Paid losses\n,Months,,\n" + WIDE + "Total,330,318,175\n", {}),
    "aligned": (
        "  AY    12    24    36\n2001   100   150   175\n2002   110   168\n2003   120\n",
        {},
    ),
    "premium": ("AY,Premium,1,2,3\n2001,9,100,150,175\n2002,9,110,168,\n2003,9,120,,\n", {}),
    "second of two": (
        "Incurred\n" + WIDE.replace("175", "160") + "\nPaid\n" + WIDE,
        {"part": "paid"},
    ),
    "companies": (
        "Name,AccidentYear,DevelopmentYear,DevelopmentLag,Incurred,CumPaid\n"
        + "".join(
            f"{c},{o},{o + j - 1},{j},7,{x * k}\n"
            for c, k in (("A", 1), ("B", 2))
            for o, j, x in CELLS
        ),
        {"where": {"name": "A"}, "column": "paid"},
    ),
    "dates": (
        "origin,valuation,paid\n"
        + "".join(f"{o}-01-01,{o + j - 1}-12-31,{x}\n" for o, j, x in CELLS),
        {},
    ),
    "fiscal": ("AY,0-12,12-24,24-36\n2001/02,100,150,175\n2002/03,110,168,\n2003/04,120,,\n", {}),
    "quarters": ("Origin,3,6,9\n2001Q3,100,150,175\n2001Q4,110,168,\n2002Q1,120,,\n", {}),
}


@pytest.mark.parametrize("name", TRIANGLES)
def test_triangles(show, name):
    text, choices = TRIANGLES[name]
    assert show(text, **choices)["reserve"] == pytest.approx(28 + 120 * (318 / 210 * 175 / 150 - 1))


def test_rates_with_gaps_and_coded_zeros(show):
    values = ["5.3", ".", "5.2", "5.25", "0.0", "0.0", "0.0"]
    found = show("DATE,X\n" + "".join(f"2020-0{m}-01,{v}\n" for m, v in enumerate(values, 1)))
    assert list(found["rates"].values()) == [0.053, None, 0.052, 0.0525, None, None, None]
    assert any("run of 3 zeros" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("Amount\n10\n(5)\n", [0, 10, -5]),
        ("Betrag\n10,5\n7,25\n", [0, 10.5, 7.25]),
        ("t;cash flow\n0;-9\n2;1.000,5\nTotal;991,5", [-9, 0, 1000.5]),
        ("Time (years),Amount\n0,1\n3,2\n", [1, 0, 0, 2]),
        ("Year,Payment\n2027,10\n2028,20\n", [0, 10, 20]),
    ],
)
def test_cash_flows(write, text, amounts):
    found = annuitas.value({"interest": FLAT, "cashflows": {"file": write(text, "c.csv")}})
    assert found.mean == pytest.approx(sum(a / 1.05**t for t, a in enumerate(amounts)))


@pytest.mark.parametrize(
    "text",
    [
        "Scenario,Weight,1,2\nup,25%,5%,6%\ndown,75%,3%,2%\nTotal,100%,8%,8%\n",
        "Year,+1%,-1%,Mean\nweight,0.25,0.75,\n1,5,3,4\n2,6,2,4\n",
        "Year,up,down\nweight,0.25,0.75\n1,5,3\n2,6,2\n",
        "scenario,year,rate,probability\n1,1,5,.25\n1,2,6,.25\n2,2,2,.75\n2,1,3,.75\n",
    ],
)
def test_scenarios(write, text):
    interest = {"model": "scenarios", "file": write(text, "s.csv")}
    found = annuitas.value({"interest": interest, "cashflows": {"amounts": [0, 1]}})
    assert found.mean == pytest.approx(0.25 / 1.05 / 1.06 + 0.75 / 1.03 / 1.02)


@pytest.mark.parametrize("large", [False, True])
def test_a_policy_extract_with_a_mapping(write, monkeypatch, large):
    if large:
        monkeypatch.setattr(policy_file, "_LARGE", 0)
        monkeypatch.setattr(policy_file, "_EDGE", 150)
    rows = "P1;T;40;1.000;3\n" * 20 + ";;;;\nP2;T;40;2.000,5;3\n"
    text = (
        f"In force\n\nNo;Plan;Entry age;SA;duration_mth\n{rows}Total;;;22.000,5;\nPrinted today\n"
    )
    policies = {"file": write(text, "p.csv", "utf-16"), "term": 1, "codes": {"T": "term"}}
    study = {
        "interest": FLAT,
        "mortality": {"q": Q},
        "policies": policies | {"columns": {"benefit": "SA"}},
    }
    with pytest.raises(annuitas.InputError, match="duration_mth"):
        annuitas.value(study)
    study["policies"]["ignore"] = "duration_mth"
    assert annuitas.value(study).mean == pytest.approx(22_000.5 * Q[40] / 1.05)


@pytest.mark.slow
def test_tables_are_found_by_name_and_each_loads_or_is_refused(run):
    assert "soa:2360" in run("list", "tables", "am92", "--json").json["tables"]
    loaded = 0
    for name in annuitas.catalogue("")["tables"]:
        try:
            loaded += all(0 <= q <= 1 for q in annuitas.show(name)["q"].values())
        except annuitas.InputError as error:
            assert str(error).startswith(name)
    assert loaded > 1_700


ENTITIES = (
    '<!DOCTYPE a [<!ENTITY e0 "x">'
    + "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(10))
    + "]>"
)


def workbook_with(path, sheet):
    openpyxl.Workbook().save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, sheet if "sheet1" in name else old.read(name))
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="it caps memory as Linux does")
@pytest.mark.slow
def test_bombs_and_oversized_files_are_refused_in_bounded_memory(tmp_path, write):
    sheet = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>{}</sheetData></worksheet>'
    far = "".join(f'<row r="{k}"><c r="XFD{k}"><v>1</v></c></row>' for k in range(1, 2000))
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 * 10**9)
    pd.DataFrame({"age": np.zeros(10**7, np.int8)}).to_parquet(
        packed := tmp_path / "z.parquet", row_group_size=10**7, write_statistics=False
    )
    cases = {
        write(ENTITIES + "<XTbML>&e10;</XTbML>", "b.xml"): "DOCTYPE",
        workbook_with(tmp_path / "e.xlsx", ENTITIES + sheet.format("&e10;")): "cannot be read",
        workbook_with(tmp_path / "z.xlsx", " " * 5 * 10**7): "unpacks to",
        workbook_with(tmp_path / "f.xlsx", sheet.format(far)): "cells",
        write("," * 2 * 10**7, "commas.csv"): "cells",
        packed: "unpacks to",
        huge: "larger than",
    }
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9));"
        "from annuitas import cli; print([cli.run(['show', name]) for name in sys.argv[1:]])"
    )
    done = subprocess.run(
        [sys.executable, "-P", "-c", script, *cases], capture_output=True, text=True
    )
    assert done.stdout.strip() == str([2] * len(cases)), done.stderr
    for line, words in zip(done.stderr.splitlines(), cases.values(), strict=True):
        assert words in line
