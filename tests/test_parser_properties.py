"""What is printed parses back to the same value, and any text gives a result or an InputError."""

import math
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import mpmath as mp
import pytest
import sympy as sp
from hypothesis import assume, example, given
from hypothesis import strategies as st

import annuitas
from annuitas import InputError
from annuitas.inputs.tables.spelling import number
from annuitas.symbolic.language.latex_input import from_latex
from annuitas.symbolic.language.parser import Scope, parse, parse_number
from annuitas.symbolic.language.plain import plain
from annuitas.symbolic.language.ranges import read_ranges
from annuitas.symbolic.printing.latex import latex
from annuitas.verify.claims.printed import Printed

POINT = {"x": "0.37", "n": "1.21", "mu": "0.83", "phi1": "1.57"}
SCOPE = Scope({name: sp.Symbol(name) for name in POINT})


def _compound(parts):
    """Each part is a text and its value, which is worked out here with no parser and no SymPy."""
    unary = {
        "-({})": lambda a: -a,
        "({})^2": lambda a: a**2,
        "({})^(-3)": lambda a: a**-3,
        "exp(-({})^2/9)": lambda a: mp.exp(-(a**2) / 9),
        "log(2 + ({})^2)": lambda a: mp.log(2 + a**2),
        "sqrt(1 + ({})^2)": lambda a: mp.sqrt(1 + a**2),
        "abs({})": abs,
        "tanh({})": mp.tanh,
        "sin({})^2": lambda a: mp.sin(a) ** 2,
        "erf({})": mp.erf,
        "sum(({})*k + 1, k, 1, 3)": lambda a: 6 * a + 3,
        "prod(({}) + k, k, 1, 2)": lambda a: (a + 1) * (a + 2),
    }
    binary = {
        "({}) + ({})": lambda a, b: a + b,
        "({}) - ({})": lambda a, b: a - b,
        "({})*({})": lambda a, b: a * b,
        "({})/({})": lambda a, b: a / b,
        "(1 + abs({}))^cos({})": lambda a, b: (1 + abs(a)) ** mp.cos(b),
        "max({}, {})": max,
        "min({}, {})": min,
        "if(x < n, {}, {})": lambda a, b: a,
        "if(mu >= 1, {}, {})": lambda a, b: b,
    }

    def built(form, *arguments):
        texts, values = zip(*arguments, strict=True)
        assume(all(1e-4 < abs(value) < 1e4 for value in values))
        return form.format(*texts), (unary | binary)[form](*values)

    return st.builds(built, st.sampled_from(list(unary)), parts) | st.builds(
        built, st.sampled_from(list(binary)), parts, parts
    )


ATOMS = {
    **POINT,
    "e": mp.e,
    "pi": mp.pi,
    "2": "2",
    "10": "10",
    "0.25": "0.25",
    "(3/8)": "0.375",
    "1.5e-1": "0.15",
}
FORMULAS = _compound(
    st.recursive(
        st.sampled_from([(text, mp.mpf(value)) for text, value in ATOMS.items()]),
        _compound,
        max_leaves=4,
    )
)


def value_of(text):
    point = {sp.Symbol(name): sp.Float(value, 30) for name, value in POINT.items()}
    return float(parse(text, SCOPE).xreplace(point).doit())


def texts_of(words):
    """Mostly the notation's own words, in any order, so as to get past the first token."""
    pieces = st.lists(st.sampled_from(words.split()) | st.just(" "), max_size=10)
    return pieces.map("".join) | st.text(max_size=12)


@given(FORMULAS)
@example(("max(x, max(n, mu))", 1.21))
@example(("2/x/sum(x*k, k, 1, 3)", 2 / 0.37 / 2.22))
def test_a_formula_keeps_its_value_through_the_grammar_and_through_latex(formula):
    text, value = formula
    expr = parse(text, SCOPE)
    for written in (text, plain(expr), from_latex(latex(expr), SCOPE)):
        assert value_of(written) == pytest.approx(float(value), rel=1e-8, abs=1e-8), written


@given(texts_of("x n 0 1 2.5 1e9 + - * / ^ ( ) [ ] , < = | ! . exp( log( max( if( sum( E[ Var[ oo"))
def test_any_text_is_a_formula_or_is_refused(text):
    with suppress(InputError):
        assert isinstance(parse(text, SCOPE), sp.Basic)


LATEX = r"x n 0 12 + - ^ _ { } ( ) [ ] | & = , ! ' $ \\ \frac \sqrt \left \right \mu \phi \sum \exp"


@given(texts_of(LATEX + r" \text \begin{cases} \end{cases} \le \cdot \infty \log \max \%"))
def test_any_latex_is_a_formula_or_is_refused(text):
    with suppress(InputError):
        assert isinstance(parse(from_latex(text, SCOPE), SCOPE), sp.Basic)


DECIMALS = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places),
    st.integers(-(10**12), 10**12),
    st.integers(0, 8),
)


@given(
    st.lists(DECIMALS, min_size=2, max_size=2, unique=True).map(sorted),
    st.sampled_from(["{} <= x <= {}", "{1} >= x >= {0}", "x = {}..{}", "x in [{}, {}]"]),
)
def test_a_range_has_the_ends_that_were_written(ends, form):
    (parameter,) = read_ranges(form.format(*ends)).parameters
    assert (parameter.name, parameter.low, parameter.high) == ("x", *map(float, ends))


@given(
    texts_of("x n e 0 1 -2.5 1e999 1/0 sqrt(-1) 0<x 0<=n<= < <= > = != .. , ; ( ) [ ] in and int")
)
def test_any_text_is_a_domain_or_is_refused(text):
    with suppress(InputError):
        assert all(p.low <= p.high for p in read_ranges(text).parameters)


@given(
    DECIMALS,
    st.sampled_from(["., ", ",.", ".,", ", ", ".'"]),
    st.sampled_from(["-{}", "({})", "\u2212{}", "{}-"]),
    st.sampled_from([("{}", 1), ("${}", 1), ("{} \u20ac", 1), ("{}%", 100), ("{}\u2030", 1_000)]),
)
def test_a_cell_has_the_value_that_was_written(value, marks, negative, dress):
    digits = f"{abs(value):,f}".translate(str.maketrans(".,", marks[:2]))
    text = dress[0].format(negative.format(digits) if value < 0 else digits)
    assert number(text, marks[0]) == float(value / dress[1]), text


@given(DECIMALS, st.sampled_from(["{:f}", "{:,f}", "{:e}", "${:f}$", r"\textbf{{{:f}}}"]))
def test_a_printed_number_keeps_its_value_and_its_last_digit(value, form):
    printed = Printed.read(form.format(value))
    assert printed.value == parse_number(str(value), "x") == Fraction(value)
    assert printed.unit == Fraction(10) ** value.as_tuple().exponent


@given(texts_of("0 1 234 . , ' - + ( ) % e E999 $ * / \u00b2 \u0663"), st.sampled_from(".,"))
def test_any_text_is_a_finite_number_or_none(text, mark):
    assert math.isfinite(number(text, mark) or 0)
    assert Printed.read(text) is None or Printed.read(text).unit > 0
    with suppress(InputError):
        assert isinstance(parse_number(text, "x"), Fraction)


CELLS = "year age qx rate amount scenario term 0 1 2 3 2001 2002 0.01 0.5 5% -1 1e400 2001-02-30 x"


@given(
    st.lists(st.lists(st.sampled_from(["", *CELLS.split()]), max_size=4), max_size=6),
    st.sampled_from([",", ";", "\t", "  "]),
)
def test_any_table_is_read_or_is_refused(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text("\n".join(separator.join(row) for row in rows))
    with suppress(InputError):
        assert str(annuitas.show(path))
