"""Actuarial symbols against their definitions, and against a published table."""

import pytest

import annuitas
from annuitas import InputError
from annuitas.symbolic.language.actuarial import Basis
from annuitas.symbolic.language.latex_input import from_latex
from annuitas.symbolic.language.parser import Scope

# The Standard Ultimate Life Table at 5%, of Dickson, Hardy and Waters.
SULT = {"where": {"l(x)": "exp(-0.00022*x - 2.7e-6*1.124^x/log(1.124))"}, "at": {"i": 0.05}}
LIFE = {"model": "lognormal; K ~ Lifetime(q)"}


def verdicts(claim, **keys):
    return {found.verdict for found in annuitas.check(claim=claim, **keys).claims}


def read(latex):
    return from_latex(latex, Scope(), Basis(True, "q", omega="30"))


@pytest.mark.parametrize(
    "spellings",
    [
        (r"\ddot{s}_{\overline{n}|j}", r"\sx**{\angln j}", r"{\ddot s}_{\overline{n|}\,j}"),
        (r"\bar a_{\overline n\rceil}", r"\ax*{\angl{n}}", r"\overline{a}_{\lcroof{n}}"),
        (
            r"v^k\,{}_kp_x",
            r"v^k \px[k]{x}",
            r"v^k\,_kp_x",
            r"v^k {_k}p_x",
            r"v^k\prescript{}{k}p_x",
        ),
        (r"A^1_{x:\overline{n}|}", r"\Ax{\termxn}", r"A_{\overset{1}{x}:\angl{n}}"),
        (r"{}_nE_x", r"\Ex[n]{x}", r"\Ax{\pureendowxn}", r"A_{x:\overset{1}{\overline{n}|}}"),
        (r"{}_{m|}\ddot{a}_x", r"\ax**[m|]{x}", r"\actsymb[m|]{\ddot a}{x}"),
        (r"(I\ddot a)_{\overline{n}|}", r"\Ia**_{\angln}"),
        (r"\frac{a + 1}{b}", r"{a + 1 \over b}\,.", r"\left(a + 1 \over b\right), \quad"),
        (r"E[X]", r"{\mathbb E}[X]", r"\mathop{\mathrm{E}}\nolimits[X]", r"{\rm E}\{X\}"),
    ],
)
def test_spellings_of_one_symbol(spellings):
    assert len(set(map(read, spellings))) == 1


@pytest.mark.parametrize(
    ("latex", "words"),
    [
        (r"A_{x:\overline{n}|}^{\;\;\;1}", "age or the term"),
        (r"A_{xy}", "several lives"),
        (r"\bar A_x", "within the year"),
        (r"{}_tV_x", "on the left"),
        (r"{}_kA_x", "no symbol"),
        (r"s_{\overline{\infty}|}", "no value"),
        (r"a_{x:n}", "angle"),
    ],
)
def test_symbols_that_are_refused(latex, words):
    with pytest.raises(InputError, match=words):
        read(latex)


@pytest.mark.parametrize(
    "claim",
    [
        r"a_{\overline{n}|} = \sum_{k=1}^n v^k = \frac{d}{i} \ddot a_{\overline{n}|i}",
        r"(I\ddot{s})_{\overline{n}|j} = \sum_{k=1}^n k (1+j)^{n+1-k}",
        r"{}_{m|}(Da)_{\overline{n}|} = \sum_{k=1}^n (n-k+1) v^{m+k}",
        r"\frac{1-v^n}{d^{(m)}} = \ax**{\angln}[(m)] = \frac1m \sum_{k=0}^{mn-1} v^{k/m}",
        r"{}_{k|}q_x = {}_kp_x - {}_{k+1}p_x = \frac{d_{x+k}}{l_x}",
        r"\Ax{\termxn} + \Ex[n]{x} = \Ax{\endowxn} = 1 - d \ax**{\endowxn}",
        r"\sum_{k=0}^n \binom{n}{k} = 2^n",
    ],
)
def test_identities(claim):
    assert verdicts(claim) == {"confirmed"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "keys", "verdict"),
    [
        (r"A_x = v q_x + v p_x A_{x+1}", {}, "confirmed"),
        (r"A_x = v q_x + p_x A_{x+1}", {}, "refuted"),
        (r"\ddot a_{x:\overline{20}|} = \ddot a_x", {}, "refuted"),
        (r"{}_tp_{x+n} = \frac{{}_{n+t}p_x}{{}_np_x}", {}, "confirmed"),
        ("p_x + q_x = 1", {}, "confirmed"),
        (r"\Pr[K = k] = {}_kp_x q_{x+k}", LIFE, "confirmed"),
        (r"\ddot a_{65} = 13.5498", SULT, "confirmed"),
        (r"{}^2A_{65} = 0.15420", SULT, "confirmed"),
        (r"\bar a_{\overline{9}|} = \int_0^9 e^{-\delta t}\,dt", {"at": {"i": 0.1}}, "confirmed"),
        (r"E[v(K+1)] = \sum_{k=0}^\infty E[v(k+1)]\,{}_kp_x q_{x+k} = A_x", LIFE, "confirmed"),
        (r"E[\ddot a_{\overline{K+1}|}] = a_x", LIFE, "refuted"),
        (r"\Pr(K \ge k) = {}_kp_x", LIFE, "confirmed"),
    ],
)
def test_under_each_kind_of_mortality(claim, keys, verdict):
    assert verdicts(claim, **keys) == {verdict}


def test_a_number_needs_a_table():
    with pytest.raises(InputError, match="needs a life table"):
        verdicts(r"A_{65} = 0.35477")
