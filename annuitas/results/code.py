"""What ``generate`` returns."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from .. import notebook
from ..codegen.backends import TARGETS
from ..errors import InputError, shorten, suggestion
from ..files import check_destination, write_files

if TYPE_CHECKING:
    from ..codegen.certify.certificate import Certificate
    from ..codegen.certify.generate import Generated
    from ..symbolic.core.derivation import Derivation
    from ..symbolic.models.equations import EquationModel


class Code:
    """Generated code with its certificate, as `generate` returns it.

    Attributes
    ----------
    name : str
        The name of the function.
    arguments : tuple of str
        The names of its arguments, in order.
    certificate : Certificate
        How closely it agreed with the derivation when it was run.

    Examples
    --------
    >>> from annuitas import generate
    >>> generate("E[v(t)]")
    <certified expected_v_t(mu, sigma, t)>
    """

    def __init__(self, generated: Generated) -> None:
        self._generated = generated
        self.name: str = generated.name
        self.certificate: Certificate = generated.certificate
        self.arguments: tuple[str, ...] = tuple(p.name for p in generated.arguments)

    def __call__(self, *values: Any, **named: Any) -> Any:
        """Run Python code.

        Parameters
        ----------
        *values, **named : float or array_like
            The `arguments`. Arrays broadcast.

        Returns
        -------
        float, ndarray or dict
            The result; where there are several, each by its name.

        Raises
        ------
        ValueError
            Outside the certified domain.

        Examples
        --------
        >>> from annuitas import generate
        >>> generate("E[v(t)]")(mu=0.05, sigma=0.1, t=[1, 10]).round(4)
        array([0.956 , 0.6376])
        """
        if self._generated.function is None:
            raise InputError("only Python code can be called here; write this code to a file")
        return self._generated.function(*values, **named)

    @property
    def source(self) -> str:
        """The text of the file. A workbook has none, and raises `InputError`.

        Examples
        --------
        >>> from annuitas import generate
        >>> "def expected_v_t(" in generate("E[v(t)]").source
        True
        """
        if self._generated.files[""].startswith(b"PK"):
            raise InputError("a workbook has no source text; write it to a file")
        return self._generated.files[""].decode()

    def write(self, path: str | Path) -> None:
        """Write the code to a file.

        Parameters
        ----------
        path : str or Path
            The file. A C header goes beside it, and replaces only a header that annuitas wrote.

        Examples
        --------
        >>> from annuitas import generate
        >>> generate("E[v(t)]").write("discount.py")
        """
        files, main = self._generated.files, Path(path)
        check_destination(main)
        paths = {
            main.with_suffix(suffix) if suffix else main: text for suffix, text in files.items()
        }
        if len(paths) < len(files):
            raise InputError("name the .c file; its header is written beside it")
        if ".h" in files:
            from ..codegen.backends.c.source import check_header

            check_header(main.with_suffix(".h"))
        write_files(paths)

    def to_dict(self) -> dict[str, Any]:
        """Describe the code as ``annuitas generate --json`` does.

        Returns
        -------
        dict
            Its ``name``, ``arguments`` and ``certificate``.

        Examples
        --------
        >>> from annuitas import generate
        >>> generate("E[v(t)]").to_dict()["arguments"][-1]
        {'name': 't', 'type': 'int'}
        """
        kinds = {"integer": "int", "real": "float", "array": "array"}
        arguments = [{"name": p.name, "type": kinds[p.kind]} for p in self._generated.arguments]
        certificate = {
            **asdict(self.certificate),
            "measure": self.certificate.measure,
            "tested": self.certificate.tested,
        }
        return {"name": self.name, "arguments": arguments, "certificate": certificate}

    def __repr__(self) -> str:
        state = "certified" if self.certificate.verified else "unverified"
        return f"<{state} {self.name}({', '.join(self.arguments)})>"

    def _repr_html_(self) -> str:
        found = self.certificate
        ranges = [(k, f"{x[0]} to {x[1]}") for k, x in found.domain.items() if k != "conditions"]
        evidence = [
            f"In {found.arithmetic}, {found.tested}. Worst {found.measure}: "
            f"{found.worst_error:.1e} (tolerance {found.tolerance:g})."
            if found.verified
            else "It was never run.",
            "; ".join(found.domain.get("conditions", ())),
            *filter(None, [found.loss_as_typed]),
        ]
        return notebook.table(repr(self)[1:-1], ("Argument", "Range"), ranges, (), evidence)


def target_named(name: str) -> str:
    if name.lower() not in TARGETS:
        raise InputError(f"unknown target '{shorten(name)}'{suggestion(name, TARGETS)}")
    return name.lower()


def code_for(
    derivation: Derivation,
    request: str,
    to: str,
    name: str | None,
    domain: str | Sequence[str] | None,
    unverified: bool,
    settings: Mapping[str, Any],
    plain: bool = False,
    tolerance: float | None = None,
    gradient: bool = False,
) -> Code:
    """Generate and certify code for the results of a derivation that has passed its check."""
    from ..codegen.backends import header
    from ..codegen.certify.generate import generate
    from ..codegen.rewrites.quadrature import integrals_depth
    from ..symbolic.language.ranges import narrowed
    from ..symbolic.printing.views import heading

    said = shorten(" ".join(request.split()), 2_000)
    summary = f"{said}, for {heading(derivation)}." if heading(derivation) else said
    options = {key: settings.get(key) for key in ("model", "start", "noise", "given", "order")}
    options |= {"domain": domain or settings.get("domain"), "to": to, "name": name, "plain": plain}
    options |= {"tolerance": tolerance, "gradient": gradient}
    about = header.about(derivation, header.command(request, options))
    name = _default_name(request) if name is None else name
    ranges = narrowed(derivation.domain, domain)
    # A named derivation arranges its own stable forms; a general rule cannot.
    is_general = hasattr(derivation.setting, "equations") and not derivation.name
    # Nor is any form known to be stable for an integral.
    may_cancel = is_general or any(integrals_depth(o.formula) for o in derivation.outputs)
    outputs = [replace(o, may_cancel=o.may_cancel or may_cancel) for o in derivation.outputs]
    is_continuous = is_general and cast("EquationModel", derivation.setting).equations.is_continuous
    return Code(
        generate(
            outputs,
            ranges,
            summary,
            to,
            name,
            unverified,
            is_continuous,
            about,
            plain,
            tolerance,
            gradient,
        )
    )


def _default_name(request: str) -> str:
    """A function's name from its request, such as ``expected_v_t`` from ``E[v(t)]``."""
    words = {"E": "expected", "Var": "variance_of", "Cov": "covariance_of"}
    found = [words.get(word, word) for word in re.findall(r"[A-Za-z0-9]+", request)]
    name = "_".join(found)
    if not re.match(r"\s*(E|Var|Cov)\b|[\w.-]+$", request) and "v(" not in request:
        return "formula"
    return name if len(name) <= 40 and name[:1].isalpha() else "moment"
