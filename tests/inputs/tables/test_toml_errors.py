"""A study that was typed in a word processor, or copied from a page, is refused with the cause."""

import pytest

STUDY = 'cashflows.amounts = [1]\n[interest]\nmodel = "constant"\nrate = 0.05\n'


@pytest.mark.parametrize(
    ("right", "typed", "words"),
    [
        ("rate = ", "rate =\xa0", ["line 4", "no-break space"]),
        ("rate", "\u202frate", ["line 4", "U+202F"]),
        ("0.05\n", "0.05\u200b", ["line 4", "zero width space"]),
        ("0.05", "0.0\xad5", ["soft hyphen"]),
        ("[1]", "[\n1,\u20092]", ["line 2", "thin space"]),
        ('"constant"', "\u201cconstant\u201d", ["line 3", "curly quote"]),
        ('"constant"', '"constant\u201d', ["line 3", "curly quote"]),
        ('"constant"', "'constant\u2019", ["line 3", "curly quote"]),
        ('"constant"', "\u201econstant\u201c", ["curly quote"]),
        ("0.05", "\u22120.05", ["minus sign", "hyphen"]),
        ("0.05", "\u20130.05", ["en dash"]),
        ("rate =", "rate \uff1d", ["fullwidth equals"]),
        ("[interest]", "\ufeff[interest]", ["line 2", "byte-order mark"]),
        ("cashflows", "\xef\xbb\xbfcashflows", ["byte-order mark"]),
        ("rate", '"rate\u200b"', ["zero width space"]),
        ("amounts = [1]", 'file = "a\xa0b.csv"', ["no-break space"]),
        ("cashflows", "```toml\ncashflows", ["fence"]),
        ("rate =", "rate:", ["key = value"]),
        ("0.05", "5%", ["fraction"]),
        ("0.05", "0,05", ["decimal point"]),
        ("0.05", ".05", ["digit on each side"]),
        ('"constant"', "constant", ["in quotes"]),
        ("cashflows", "PK\3\4\0\0", ["not a text file"]),
    ],
)
def test_the_cause_is_named(run, write, right, typed, words):
    assert run("value", write(STUDY.replace(right, typed))).refused(*words)


def test_such_characters_may_stand_in_comments(run, write):
    assert run("value", write(f"\ufeff# \u201cA\u201d\xa0study\n{STUDY}")).status == 0


def test_they_are_not_blamed_for_another_fault(run, write):
    ran = run("value", write(STUDY.replace("0.05", "0.0.5 # \u201cbest\u201d\xa0estimate")))
    assert ran.refused("line 4")
    assert "U+" not in ran.err
