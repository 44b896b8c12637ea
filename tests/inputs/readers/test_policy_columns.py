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


@pytest.mark.parametrize(("cell", "frequency"), [("Monthly", 12), ("Direct debit", 1)])
def test_a_premium_mode_is_a_frequency_or_a_means(value, cell, frequency):
    text = "product,age,benefit,premium,{}\nwhole life,40,100,2,{}\n"
    right = value(text.format("premium_frequency", frequency)).mean
    assert value(text.format("Premium mode", cell)).mean == right


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"second_sex": "F"}, "no policy has a second_age"),
        ({"second_age": 30, "status": "single"}, "second_age is not used"),
        ({"premium_frequency": 12}, "no policy has a premium"),
    ],
)
def test_a_field_with_no_effect_gets_a_warning(value, keys, words):
    assert words in said(value("product,age,benefit\nwhole life,40,100\n", **keys))


def test_a_broken_term_is_told_its_frequency(value):
    with pytest.raises(annuitas.InputError, match="as its frequency is 1"):
        value("product,age,benefit,term\nterm,40,100,10.5\n", premium_frequency=12)


@pytest.mark.parametrize("digits", [4, 6, 8, 9, 10, 12])
def test_months_that_were_rounded_keep_their_payments(value, digits):
    text = (
        f"product,age,benefit,duration,term\nannuity,40,12,{1 / 6:.{digits}f},{1 / 3:.{digits}f}\n"
    )
    # Two payments of 1 are left: one now, and one in a month.
    assert value(text, frequency=12, mortality_factor=0).mean == pytest.approx(
        1 + 1.03 ** (-1 / 12)
    )


def test_tables_that_would_do_nothing():
    study = BASIS | {"policy": [{"product": "term", "age": 40, "term": 2}]}
    assert "inflation is not used" in said(
        annuitas.value(study | {"expenses": {"inflation": 0.02}})
    )
    with pytest.raises(annuitas.InputError, match="products is empty"):
        annuitas.value(study | {"decrement": [{"rate": 0.1, "products": []}]})
