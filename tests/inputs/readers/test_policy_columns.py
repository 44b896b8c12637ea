"""Each column of a policy file is read, or is said not to be."""

import pytest

import annuitas

BASIS = {"interest": {"model": "constant", "rate": 0.03}, "mortality": {"table": "soa:517"}}


@pytest.fixture
def value(write):
    def valued(text, **keys):
        policies = {"file": write(text, "p.csv"), **keys}
        return annuitas.value(BASIS | {"policies": policies, "report": {"moments": 1}})

    return valued


def said(found):
    return " ".join(found.notes)


@pytest.mark.parametrize("field", ["term", "deferral", "survival_benefit", "coupon", "loading"])
def test_a_field_that_a_product_lacks_is_passed_over(value, field):
    found = value(f"product,age,benefit,{field}\nwhole life,40,100,\nwhole life,40,100,1\n")
    assert found.mean == pytest.approx(value("product,age,benefit\nwhole life,40,200\n").mean)
    assert f"p.csv, row 2: warning: {field}" in said(found)


def test_a_term_that_is_passed_over_does_not_end_the_policy(value):
    text = "product,age,duration,benefit,term\nwhole life,40,30,100,{}\nterm,40,0,100,20\n"
    assert value(text.format(20)).mean == value(text.format("")).mean


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("Mode", 12, "seems to be a frequency"),
        ("issue_date", "2015-03-01", "needs a valuation_date"),
        ("Issue year", "2015", "seems to be the date of issue"),
        ("Monthly premium", 5, "seems to be an instalment"),
        ("Maturity age", 65, "seems to be the end of the contract"),
        ("Policy year", 3, "counts from 1"),
    ],
)
def test_a_column_that_would_change_the_value_is_described(value, heading, cell, words):
    text = f"product,age,benefit,{heading}\nannuity,40,100,{cell}\n"
    with pytest.raises(annuitas.InputError, match=words):
        value(text)
    assert f"not used: {heading}" in said(value(text, ignore=heading))


@pytest.mark.parametrize(
    "heading", ["Commencement", "Inception", "Start", "Policy start", "Issued"]
)
def test_a_bare_heading_for_the_date_of_issue_gets_a_warning(value, heading):
    text = f"product,age,benefit,{heading}\nannuity,40,100,2015-03-01\n"
    assert f"warning: '{heading}' seems to be the date of issue" in said(value(text))
    assert "warning" not in said(value(text, ignore=heading)) + said(value(text, duration=5))


def test_a_yearly_frequency_changes_nothing(value):
    assert "warning" not in said(value("product,age,benefit,PremFreq\nannuity,40,100,1\n"))


@pytest.mark.parametrize("heading", ["escalation", "guarantee_period", "spouse_dob"])
def test_a_feature_that_is_not_valued_is_warned_of(value, heading):
    text = f"product,age,benefit,{heading}\nannuity,40,100,{{}}\n"
    assert f"warning: '{heading}'" in said(value(text.format(5)))
    assert "warning" not in said(value(text.format(0)))


def test_what_is_not_used_is_listed(value):
    found = said(value("product,age,,benefit,sex\nannuity,40,7,100,F\n"))
    assert "column 3 (no heading)" in found
    assert "sex is not used" in found


@pytest.mark.parametrize(
    "text",
    [
        "N_pol;age;duration;capital\n00011;66;10;4800\n00012;33;15;80000\n",
        "id,annuitant_age,annuitant_sex,annual_income\n1,66,M,4800\n2,70,F,6100\n",
        "Member age,Annual pension\n66,4800\n70,6100\n",
    ],
)
def test_less_usual_headings(write, text):
    shown = annuitas.show(write(text, "p.csv"))
    assert shown["kind"] == "policies"
    assert (shown["first"][0]["age"], shown["first"][0]["benefit"]) == (66, 4800)


def test_a_salary_is_no_benefit(value):
    with pytest.raises(annuitas.InputError, match="no benefit column"):
        value("product,age,annual_income\nwhole life,40,50000\n")


def test_a_less_usual_heading_gives_way(value):
    expected = value("product,age,benefit\nannuity,40,100\n").mean
    assert value("product,age,benefit,capital\nannuity,40,100,7\n").mean == expected
    assert value("product,age,capital\nannuity,40,7\n", benefit=100).mean == expected
