import numpy as np
import pytest

import annuitas

FLAT = {"model": "constant", "force": 0}
WIDE = "AY,12,24,36,48\n2001,100,150,175,180\n2002,110,168,166,\n2003,120,175,,\n2004,90,,,\n"
CELLS = [
    (2001 + i, j, int(x))
    for i, line in enumerate(WIDE.split()[1:])
    for j, x in enumerate(line.split(",")[1:])
    if x
]


def value(triangle, **options):
    return annuitas.value({"interest": FLAT, "cashflows": {"triangle": triangle, **options}})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("sample", ["raa", "genins"])
@pytest.mark.slow
def test_against_chainladder(sample):
    import chainladder

    triangle = chainladder.load_sample(sample)
    model = chainladder.Chainladder().fit(triangle)
    increments = np.diff(model.full_triangle_.values[0, 0, :, :10], prepend=0)
    by_year = np.bincount(np.add.outer(range(10), range(10)).ravel(), increments.ravel())[10:]
    for form in (
        triangle,
        triangle.cum_to_incr(),
        triangle.dev_to_val(),
        triangle.to_frame(origin_as_datetime=False),
    ):
        np.testing.assert_allclose(value(form).series["payments"], by_year, rtol=1e-12)
    tailed = chainladder.Chainladder().fit(chainladder.TailConstant(1.05).fit_transform(triangle))
    assert value(triangle, tail=1.05).mean == pytest.approx(tailed.ibnr_.sum(), rel=1e-12)
    if sample == "raa":
        assert round(value(triangle)["undiscounted"], 2) == 52135.23


def test_a_completed_square_is_taken_as_it_is():
    found = value([[10, 5, 2], [11, 6, 3], [12, -7, 4]], cumulative=False)
    assert found.series["payments"] == [3 - 7, 4]
    assert "taken as known" in found.notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        WIDE.replace("\n", "\r"),
        WIDE.replace(",", ";").replace("150", "150,0"),
        WIDE.replace(",,,\n", ",0,0,0\n").replace(",,\n", ",0,0\n").replace(",\n", ",0\n"),
        "development,origin,values\n"
        + "".join(f"{o + j},{o},{x}\n" for o, j, x in reversed(CELLS)),
        "Accident year,Lag,Paid\n"
        + "".join(
            f"{o},{j},{x - (CELLS[k - 1][2] if j else 0)}\n" for k, (o, j, x) in enumerate(CELLS)
        ),
    ],
    ids=["bare CR", "semicolons", "zeros for blanks", "long by calendar year", "long incremental"],
)
def test_the_same_triangle_in_other_layouts(write, text):
    expected = value(str(write(WIDE, "wide.csv")), cumulative=True).series["payments"]
    options = {} if "Lag" in text else {"cumulative": True}
    assert value(str(write(text, "other.csv")), **options).series["payments"] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WIDE.replace(",168,", ",,"), "a hole at origin 2002, development 24"),
        (WIDE.replace("175,,", ",,"), "a hole at origin 2003, development 24"),
        (WIDE.replace("2002,110,168,166,\n", ""), "after 2001 is missing"),
        (WIDE.replace("90,,", "90,95,"), "origin 2004, development 24 lies beyond"),
        (
            WIDE.replace("150,175", "150,0"),
            "divides by zero, as the column down to origin 2001, development 36",
        ),
        (WIDE.replace("168", "16B"), "line 3, column '24': '16B'"),
        (WIDE + "two,420,,,\n", "'two' is not an origin"),
        (WIDE + "2004,1,,,\n", "twice"),
    ],
)
def test_a_bad_triangle_names_its_cell(run, write, text, words):
    write(text, "t.csv")
    study = (
        '[interest]\nmodel = "constant"\nforce = 0\n[cashflows]\ntriangle = "t.csv"\n'
        "cumulative = true"
    )
    assert run("value", write(study)).refused(words)


def test_a_triangle_that_could_be_either_kind():
    with pytest.raises(annuitas.InputError, match="cumulative or incremental"):
        value([[1, 2], [3]])
