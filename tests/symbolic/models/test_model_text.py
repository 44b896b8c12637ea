"""Model text is read, or refused in one line."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from annuitas import InputError
from annuitas.models.equations import named_texts
from annuitas.symbolic.models.equations import EquationModel

DRAW = "e1(t) ~ Normal(0, s)"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{DRAW}; x(t) = z(t-1) + e1(t)", "statement 2 .* z .* never defined"),
        (f"{DRAW}; x(t) = z(t); z(t) = x(t)", "statement . .* circular"),
        ("a = b; b = a", "circular"),
        ("i(t) ~ Discrete(0.04: 0.4, 0.08: 0.5)", "statement 1 .* sum to 0.9"),
        ("R(t) ~ Markov([[0.5, 0.4], [0, 1]])", "row 1"),
        ("y(t) ~ Normal(0, s); i(t) ~ Moments(j, s)", "statement 2 .* defined twice"),
        (f"{DRAW}; x(t) = x(t+1)", "a time must be"),
        ("y(t) ~ Normal(0, -1)", "not the parameters"),
        ("y(t) ~ Nromal(0, 1)", "unknown law"),
        ("x = __import__('os')", "statement 1"),
        ("# nothing;", "no statements"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        _ = EquationModel(text).domain


WORDS = [*"()[],;:=~+-*/^#\n", "t", "t-1", "0", "1", "0.5", "x", "y(t)", "R(t)", "p", "if(", "log("]
WORDS += ["Normal", "Discrete", "Markov", "Lifetime", "Gamma", "mean =", "AR(1)", "==", "oo", "é"]


@given(
    st.sampled_from([*named_texts().values(), "i ~ Discrete(a: p, b: 1-p); K ~ Lifetime(q)"]),
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 3), st.sampled_from(WORDS)),
        min_size=1,
        max_size=3,
    ),
)
def test_properties_of_damaged_text(text, edits):
    text = text.partition("\n")[2] or text
    for place, length, word in edits:
        place %= len(text)
        text = text[:place] + word + text[place + length :]
    try:
        model = EquationModel(text)
        assert not set(model.domain.names) & set(model.equations.sequences)
        assert model.assumptions
    except InputError as error:
        assert len(str(error).splitlines()) == 1
