"""What ``derive`` and ``generate`` return."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import CheckFailed, InputError, shorten, suggestion
from .files import check_destination, write_files, write_text

if TYPE_CHECKING:
    from .codegen.certify.certificate import Certificate
    from .codegen.certify.generate import Generated
    from .documents.blocks import Document
    from .symbolic.core.derivation import Derivation, Output, Step
    from .symbolic.core.domain import Domain
    from .verify.steps.implementation import Comparison

TARGETS = ("python", "mpmath", "c", "r", "excel")


class Code:
    """Generated code with its certificate. Calling Python code runs it."""

    def __init__(self, generated: Generated) -> None:
        self._generated = generated
        self.name: str = generated.name
        self.certificate: Certificate = generated.certificate
        self.arguments: tuple[str, ...] = tuple(p.name for p in generated.arguments)

    def __call__(self, *values: Any, **named: Any) -> Any:
        if self._generated.function is None:
            raise InputError("only Python code can be called here; write this code to a file")
        return self._generated.function(*values, **named)

    @property
    def source(self) -> str:
        if self._generated.files[""].startswith(b"PK"):
            raise InputError("a workbook has no source text; write it to a file")
        return self._generated.files[""].decode()

    def __repr__(self) -> str:
        return (
            f"<{'certified' if self.certificate.verified else 'unverified'} "
            f"{self.name}({', '.join(self.arguments)})>"
        )

    def write(self, path: str | Path) -> None:
        """A C header goes beside it, and replaces only a header that annuitas wrote."""
        files, main = self._generated.files, Path(path)
        check_destination(main)
        paths = {
            main.with_suffix(suffix) if suffix else main: text for suffix, text in files.items()
        }
        if len(paths) < len(files):
            raise InputError("name the .c file; its header is written beside it")
        if ".h" in files:
            from .codegen.backends.c.source import check_header

            check_header(main.with_suffix(".h"))
        write_files(paths)

    def to_dict(self) -> dict[str, Any]:
        kinds = {"integer": "int", "real": "float", "array": "array"}
        arguments = [{"name": p.name, "type": kinds[p.kind]} for p in self._generated.arguments]
        certificate = {**asdict(self.certificate), "measure": self.certificate.measure}
        return {"name": self.name, "arguments": arguments, "certificate": certificate}


class Derived:
    """A checked derivation. Where it has several results, ``derived["C1"]`` picks one, and
    ``result`` and ``value`` are those of the first."""

    def __init__(
        self, derivation: Derivation, request: str, settings: Mapping[str, Any] | None = None
    ) -> None:
        self._derivation, self._request, self._settings = derivation, request, settings or {}

    def __getitem__(self, name: str) -> Derived:
        from .symbolic.derivations.requests import only

        return Derived(only(self._derivation, name), f"{self._request}.{name}", self._settings)

    def __str__(self) -> str:
        from .symbolic.printing.views import text

        return text(self._derivation)

    def __repr__(self) -> str:
        from .symbolic.printing.views import result_text

        return result_text(self._derivation)

    def _repr_latex_(self) -> str:
        from .symbolic.printing.views import notebook

        return notebook(self._derivation)

    @property
    def steps(self) -> tuple[Step, ...]:
        return self._derivation.steps

    @cached_property
    def results(self) -> dict[str, Any]:
        """SymPy expressions: closed forms in full, and otherwise in terms of the recurrences."""
        return {
            o.name: o.formula.written_out() if o.formula.is_closed else o.formula.value
            for o in self._derivation.outputs
        }

    @property
    def result(self) -> Any:
        return next(iter(self.results.values()))

    def values(self, at: Mapping[str, Any], digits: int = 15) -> dict[str, Any]:
        """Each result as an mpmath number. Decimals are taken exactly."""
        from .symbolic.evaluation.values import values

        return values(self._derivation, self._derivation.outputs, at, digits)

    def value(self, at: Mapping[str, Any], digits: int = 15) -> Any:
        from .symbolic.evaluation.values import values

        return next(
            iter(values(self._derivation, self._derivation.outputs[:1], at, digits).values())
        )

    def generate(
        self,
        to: str = "python",
        name: str | None = None,
        *,
        domain: str | Sequence[str] | None = None,
        unverified: bool = False,
    ) -> Code:
        """``domain`` narrows the ranges. ``unverified`` allows code whose tool is not installed."""
        from .codegen.certify import generate, translate
        from .symbolic.printing.views import heading

        to, derivation = target_named(to), self._sound()
        said = shorten(" ".join(self._request.split()), 2_000)
        summary = f"{said}, for {heading(derivation)}." if heading(derivation) else said
        name = _default_name(self._request) if name is None else name
        given = (derivation.outputs, self._narrowed(domain), summary, to, name)
        return Code(
            generate.generate(*given)
            if to in generate.TARGETS
            else translate.translate(*given, unverified)
        )

    def check(
        self,
        function: Callable[..., Any],
        *,
        tolerance: float = 1e-9,
        domain: str | Sequence[str] | None = None,
        points: int = 200,
    ) -> Comparison:
        """Try your own implementation of the first result across the domain."""
        from .verify.steps.implementation import compared

        return compared(
            function, self._sound().outputs[0], self._narrowed(domain), tolerance, points
        )

    def _narrowed(self, domain: str | Sequence[str] | None) -> Domain:
        from .symbolic.language.ranges import narrowed

        return narrowed(self._derivation.domain, domain)

    def _sound(self) -> Derivation:
        if not self.passed:
            raise CheckFailed("a step of the derivation does not hold")
        if any(step.evidence == "pending" for step in self.steps):
            raise CheckFailed("the derivation has not been checked")
        return self._derivation

    @property
    def passed(self) -> bool:
        """False only for a user's own derivation, with a step that is refuted or undecided."""
        return not any(step.evidence in ("refuted", "undecided") for step in self.steps)

    def lambdify(self) -> Code:
        """A certified NumPy function."""
        return self.generate("python")

    def _document(self, at: Mapping[str, Any] | None, digits: int) -> Document:
        from .documents.derivations import document

        if at:
            self.values(at, digits)
        request = {"request": self._request, **self._settings}
        return document(self._derivation, request, at or {}, digits, "steps" in request)

    def to_latex(
        self, at: Mapping[str, Any] | None = None, digits: int = 15, *, fragment: bool = False
    ) -> str:
        """A whole document for pdflatex, or a ``fragment`` to \\input."""
        from .documents.latex import render

        return render(self._document(at, digits), {}, fragment)

    def write(
        self,
        path: str | Path,
        at: Mapping[str, Any] | None = None,
        digits: int = 15,
        *,
        fragment: bool = False,
    ) -> None:
        """As .tex, .pdf, .html, .md or .txt. With ``at``, the result is worked at those values."""
        from .documents.writing import check_format, write_document

        check_format(Path(path), fragment, [".txt"])
        if Path(path).suffix.lower() == ".txt":
            write_text(Path(path), f"{self}\n" + (f"\n{self._worked(at, digits)}\n" if at else ""))
        else:
            write_document(self._document(at, digits), Path(path), fragment)

    def _worked(self, at: Mapping[str, Any], digits: int) -> str:
        from .symbolic.evaluation.substitution import worked
        from .symbolic.printing.views import substitutions

        where = ", ".join(f"{name} = {number}" for name, number in at.items())
        return "\n".join(
            [
                f"At {where}, with values rounded for print",
                *substitutions(worked(self._derivation, at, digits)[1]),
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        from .symbolic.language.plain import plain, statement
        from .symbolic.printing.latex import latex
        from .symbolic.printing.views import equation_latex

        def described(output: Output) -> dict[str, Any]:
            formula, result = output.formula, self.results[output.name]
            open_ended = () if formula.is_closed else formula.definitions
            where = {str(d.head): str(d.body) for d in open_ended}
            return {"result": str(result), "latex": latex(result), "where": where}

        results = {output.name: described(output) for output in self._derivation.outputs}
        steps = [
            {
                "latex": equation_latex(step),
                "reason": step.reason,
                "evidence": step.evidence,
                "basis": step.basis,
                "conditions": [plain(test) for test in step.conditions],
            }
            | ({"detail": step.detail} if step.detail else {})
            for step in self.steps
        ]
        own = (statement(condition) for condition in self._derivation.domain.conditions)
        return {
            **next(iter(results.values())),
            "results": results,
            "conditions": [*dict.fromkeys(own), *self._derivation.remarks],
            "assumptions": [assumption.words for assumption in self._derivation.assumptions],
            "steps": steps,
            "passed": self.passed,
        }


def target_named(name: str) -> str:
    if name.lower() not in TARGETS:
        raise InputError(f"unknown target '{shorten(name)}'{suggestion(name, TARGETS)}")
    return name.lower()


def _default_name(request: str) -> str:
    words = {"E": "expected", "Var": "variance_of", "Cov": "covariance_of"}
    found = [words.get(word, word) for word in re.findall(r"[A-Za-z0-9]+", request)]
    name = "_".join(found)
    if not re.match(r"\s*(E|Var|Cov)\b|[\w.-]+$", request) and "v(" not in request:
        return "formula"
    return name if len(name) <= 40 and name[:1].isalpha() else "moment"
