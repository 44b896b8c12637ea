import numpy as np
import pandas as pd
import pytest

import annuitas

HEAD = '[interest]\nmodel = "constant"\nrate = 0.05\n[mortality]\ntable = "soa:517"\n'
GOOD = (
    "product,age,duration,term,benefit,premium,count\nwhole life,30,5,,1000.5,net,2\n"
    "term,40,0,10,2000,3.25,1\n"
)


@pytest.fixture
def from_file(run, write):
    def valued(text, encoding="utf-8"):
        write(text, "block.csv", encoding)
        return run("value", write(HEAD + '[policies]\nfile = "block.csv"'), "--json")

    return valued


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("whole life,130,0,,1,0,1", "age 130"),
        ("whole life,100,20,,1,0,1", "outside soa:517"),
        ("term,30,11,10,1,0,1", "duration 11 is past the term"),
        ("term,30,0,,1,0,1", "term is needed"),
        ("whole life,30,0,,NaN,0,1", "benefit"),
        ("whole life,30,0,,,0,1", "benefit is blank"),
        ("whole life,,0,,1,0,1", "age is blank"),
        ("term,30,0,2.5,1,0,1", "term must be a whole number"),
        ("whole life,30,0,,1,0,-1", "count"),
        ("whole life,30,0,,inf,0,1", "benefit"),
        ("whole life,30,0,,1,office,1", "premium"),
        ('whole life,30,0,,"1,0,0",0,1', "benefit"),
        ("whole lief,30,0,,1,0,1", "did you mean 'whole life'"),
        (",30,0,,1,0,1", "product is missing"),
    ],
)
def test_a_bad_row_is_named_with_its_field(from_file, row, words):
    assert from_file(f"{GOOD}{row}\n").refused("block.csv, row 3", words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD + "term,40,0,10,2000,3,1,9\n", "8 cells"),
        (GOOD.replace("duration", "duraton"), "did you mean 'duration'"),
        (GOOD.replace("count", "age"), "two columns"),
        (GOOD.partition("\n")[0], "no policies"),
        ("", "names columns"),
        (GOOD + "annuity,60,0\n", "line 4 has 3 cells"),
        (
            'product,age,benefit,name\nannuity,40,1,"Bob\nannuity,50,1,Al\nannuity,60,1,"Cy"',
            "quote",
        ),
        ('product\tage\tbenefit\nannuity\t40\t"12.500"\n', "thousands"),
        ("product,how_old,benefit\nannuity,40,1", "age is not given"),
        ("product;age;benefit\nterm;30;100.000\n", "thousands"),
    ],
)
def test_a_bad_file(from_file, text, words):
    assert from_file(text).refused(words)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GOOD.replace("\n", "\r\n"), "utf-8-sig"),
        (GOOD.replace("\n", "\r"), "utf-8"),
        (GOOD.replace(",", "\t"), "utf-16"),
        (GOOD.replace(",", ";").replace(".", ","), "cp1252"),
        (GOOD.upper().replace(",", ", ") + "\n,,,,,,\n", "utf-8"),
    ],
)
def test_the_same_block_as_other_programs_save_it(from_file, text, encoding):
    assert from_file(text, encoding).json["mean"] == from_file(GOOD).json["mean"]


def test_a_data_frame_reads_as_its_file(from_file, tmp_path):
    expected = from_file(GOOD).json["sd"]
    frame = pd.read_csv(tmp_path / "block.csv").assign(name="x")
    study = {"interest": {"model": "constant", "rate": 0.05}, "mortality": {"table": "soa:517"}}
    for form in (frame, frame.convert_dtypes()):
        found = annuitas.value(study | {"policies": form})
        assert found.sd == expected
        assert "not used: name" in found.notes[0]
    with pytest.raises(annuitas.InputError, match="no benefit column"):
        annuitas.value(study | {"policies": frame.drop(columns="benefit")})
    with pytest.raises(annuitas.InputError, match="row 2: benefit is blank or NaN"):
        annuitas.value(study | {"policies": frame.assign(benefit=[1, np.nan])})


@pytest.mark.parametrize(
    ("mortality", "policy", "words"),
    [
        ("q = [0.1, 1.2]", "age = 0", "q at age 1 is 1.2"),
        ("q = [0.1, nan]", "age = 0", "q at age 1"),
        ("q = [0.1]\nfirst_age = 50", "age = 49", "policy 1: age 49"),
        (
            "q = [0.1, 0.2]\nfirst_age = 50",
            'age = 45\nduration = 5\npremium = "net"',
            "age 45 at duration 0",
        ),
        ('table = "soa:2583"', "age = 40", "Projection Scale"),
        ('table = "soa:3139"', "age = 40", "not a life table"),
        ('table = "soa:364"', "age = 85\nduration = 26", "outside"),
        ('table = "soa:999999"', "age = 40", "no SOA table"),
        ('table = "soa:1136"', "age = 100", "issue ages 0 to 99"),
        ('male = "soa:517"\nfemale = "soa:518"', "age = 40", "sex is needed"),
        ('table = "soa:517"', "age = 40\nbenfit = 2", "did you mean 'benefit'"),
        ('table = "soa:517"', "age = 40\ncount = nan", "count"),
        ('table = "soa:517"', "age = 40\nterm = 5", "does not apply"),
        ('table = "soa:517"', "age = 40\npremium = 1\nloading = 0.1", "loading"),
    ],
)
def test_a_bad_study(run, write, mortality, policy, words):
    text = (
        HEAD.replace('table = "soa:517"', mortality)
        + f'[[policy]]\nproduct = "whole life"\n{policy}'
    )
    assert run("value", write(text)).refused(words)
