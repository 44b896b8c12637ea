"""The public surface: its names, its docstrings and their examples, and its types."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from functools import cache, cached_property
from pathlib import Path

import pytest

import annuitas

ROOT = Path(__file__).parents[1]
FUNCTIONS = "catalogue check derive fit generate show value"
ERRORS = "CheckFailed InputError NotComputable"
MEMBERS = {
    "Certificate": "loss_as_typed measure tested",
    "Code": "__call__ source to_dict write",
    "Comparison": "",
    "Convergence": "",
    "Derived": "__getitem__ check generate lambdify passed result results steps to_dict to_latex "
    "value values write",
    "Discrepancy": "cause label numbers size worst",
    "Distribution": "cdf cdf_error entropy expect interval isf logcdf logpdf logsf mean median "
    "moment pdf ppf rvs sf stats std support tail_expectation var",
    "Explanation": "effect",
    "Figure": "missing of scaled widened",
    "Finding": "detail fails letters_in_words to_dict",
    "Fit": "to_dict",
    "Model": "abilities equations family parameters summary",
    "Parameter": "",
    "Report": "conclusion counts counts_by_kind discrepancies outside_files passed to_dict "
    "to_frame unprinted_discrepancies write",
    "Step": "label",
    "Valuation": "__getitem__ distribution figure kurtosis mean of sd skewness to_dict to_frame",
    "Verification": "",
}


def members(kind):
    """The public methods and properties, as functions."""
    for name in dir(kind):
        if not name.startswith("_") or name in ("__call__", "__getitem__"):
            item = inspect.getattr_static(kind, name)
            if isinstance(item, property | cached_property):
                yield name, getattr(item, "fget", None) or item.func, True
            elif inspect.isroutine(item):
                yield name, getattr(kind, name), False


def surface():
    for name in annuitas.__all__:
        item = getattr(annuitas, name)
        if name not in ERRORS.split():
            yield pytest.param(item, False, id=name)
        if name in MEMBERS:
            for member, function, is_property in members(item):
                yield pytest.param(function, is_property, id=f"{name}.{member}")


def sections(text):
    parts = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(section):
    """The names in a section that have a description under them."""
    heads = re.findall(r"^(\S.*?)(?: : .*)?\n    \S", section, flags=re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def faults(item, is_property=False):
    text = inspect.cleandoc(item.__doc__ or "") + "\n"
    found = sections(text)
    if not re.match(r".*\.\n\n", text):
        yield "no summary of one line"
    if ">>> " not in found.get("Examples", ""):
        yield "no example"
    if inspect.isclass(item):
        fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
        public = {field.name for field in fields if not field.name.startswith("_")}
        yield from sorted(public - described(found.get("Attributes", "")))
        return
    signature = inspect.signature(item)
    yield from sorted(
        (set(signature.parameters) - {"self"}) ^ described(found.get("Parameters", ""))
    )
    if not (is_property or signature.return_annotation == "None" or "Returns" in found):
        yield "no Returns"


def test_the_public_names():
    assert annuitas.__all__ == sorted([*MEMBERS, *ERRORS.split(), *FUNCTIONS.split()])
    assert set(annuitas.__all__) <= set(dir(annuitas))
    assert not hasattr(annuitas, "Modle")
    for name, listed in MEMBERS.items():
        assert " ".join(member for member, *_ in members(getattr(annuitas, name))) == listed


@pytest.mark.parametrize(("item", "is_property"), list(surface()))
def test_each_docstring_is_complete(item, is_property):
    assert not list(faults(item, is_property))


def test_an_incomplete_docstring_is_noticed():
    def function(rate, term):
        """Discount.

        Parameters
        ----------
        rate, time : float
            As usual.
        """

    assert list(faults(function)) == ["no example", "term", "time", "no Returns"]


@pytest.fixture(scope="module")
def remembering():
    """Many examples make the same request, which is answered once."""

    def once(function):
        cached = cache(function)
        return lambda *given, **named: (
            cached if all(isinstance(x, str) for x in (*given, *named.values())) else function
        )(*given, **named)

    with pytest.MonkeyPatch.context() as patch:
        for name in ("check", "derive", "generate"):
            patch.setattr(annuitas, name, once(getattr(annuitas, name)))
        yield


@pytest.mark.parametrize(("item", "is_property"), list(surface()))
def test_each_example_runs(item, is_property, remembering, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    owner = item.__qualname__.partition(".")[0]
    scope = {owner: getattr(annuitas, owner)} if owner in MEMBERS else {}
    test = doctest.DocTestParser().get_doctest(
        item.__doc__ or "", scope, item.__qualname__, None, 0
    )
    assert not doctest.DocTestRunner(verbose=False).run(test).failed


def test_the_reference_names_the_whole_surface():
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text("utf-8")))
    assert set(annuitas.__all__) <= words


def test_the_types_load_only_when_needed():
    script = (
        "import sys, annuitas\n"
        "annuitas.Model('AR(1)').parameters, annuitas.Derived, annuitas.Code, annuitas.Figure\n"
        "assert not {'sympy', 'numpy', 'pydantic'} & set(sys.modules)\n"
        "found = annuitas.value('examples/bond.toml')\n"
        "assert isinstance(found, annuitas.Valuation) and repr(found) and found._repr_html_()\n"
        "assert not {'sympy', 'pandas', 'scipy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-P", "-c", script], cwd=ROOT).returncode == 0
