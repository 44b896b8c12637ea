"""A kernel as the source of a Python module that stands alone."""

from __future__ import annotations

import ast
import builtins
import keyword
import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import resources
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef

from ....symbolic.core.domain import Parameter
from ....symbolic.core.formula import Definition
from ... import runtime
from ...certify.certificate import Sample
from ...ir.kernel import SERIES_TERMS, Kernel
from ..layout import WIDTH, docstring, indented, wrapped
from .dialects import FLOATS, MPMATH, WIDE, Dialect
from .statements import Block

_IMPORTS = {
    "from collections.abc import ": ("Callable", "Iterable"),
    "from fractions import ": ("Fraction",),
    "from typing import ": ("Any",),
    "\nimport ": ("mpmath",),
    "\nimport numpy as ": ("np",),
    "from numpy.typing import ": ("ArrayLike", "NDArray"),
    "from scipy import ": ("special",),
}


_OWN = ("values", "result", "index", "self_test", "found", "passed", "digits", "annotations")


@cache
def support(modules: tuple[str, ...]) -> dict[str, str]:
    """The source of each top-level name in the support modules, in order."""
    found = {}
    for module in modules:
        source = (resources.files(runtime) / f"{module}.py").read_text("utf-8")
        for node in ast.parse(source).body:
            segment = ast.get_source_segment(source, node) or ""
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                found[node.name] = segment
            elif isinstance(node, ast.Assign):
                found[ast.unparse(node.targets[0])] = segment
    return found


def used_names(source: str) -> set[str]:
    return {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}


def free_name(name: str) -> str:
    """With an underscore added, if Python or a generated module has its own use for the name."""
    supplied = {word for dialect in (FLOATS, WIDE, MPMATH) for word in support(dialect.support)}
    taken = {*supplied, *sum(_IMPORTS.values(), ()), *dir(builtins), *keyword.kwlist, *_OWN}
    is_ours = re.fullmatch(r"(part|total|term)_[0-9]+|result_\w*[^_]", name)
    return f"{name}_" if name in taken or f"_{name}" in taken or is_ours else name


def _whole_variables(definition: Definition, kernel: Kernel, block: Block) -> list[str]:
    """Those of a function's variables for which every call passes a whole number."""
    bodies = sp.Tuple(*kernel.results.values(), *(d.body for d in kernel.definitions))
    calls = [call for call in bodies.atoms(AppliedUndef) if call.name == definition.name]
    bound = {limit[0].name for series in bodies.atoms(sp.Sum) for limit in series.limits}
    bound |= {d.variables[0].name for d in kernel.definitions if d.first is not None}
    probe = Block(block.dialect, [], block.integers | bound)
    return [
        variable.name
        for position, variable in enumerate(definition.variables)
        if all(probe.is_whole(call.args[position]) for call in calls)
    ]


def _body(kernel: Kernel, dialect: Dialect, guard: bool) -> list[str]:
    domain = kernel.domain
    conditions = (*domain.conditions, *domain.margins)
    integers = [p.name for p in domain.parameters if p.kind == "integer"]
    block = Block(
        dialect,
        kernel.results.values(),
        [*integers, SERIES_TERMS.name],
        definitions=kernel.definitions,
    )
    lengths = {p.length: p.name for p in reversed(domain.parameters) if p.kind == "array"}
    block.lines += [f"{length} = len({array}.terms)" for length, array in sorted(lengths.items())]
    written: set[str] = set()

    def define(definitions: Iterable[Definition]) -> None:
        for definition in (d for d in definitions if d.name not in written):
            written.add(definition.name)
            if definition.first is not None:
                index = sp.Symbol("index" if "n" in domain.names else "n")
                block.sequence(definition, kernel.last_indices[definition.name], index, lengths)
            elif definition.variables:
                block.function(definition, _whole_variables(definition, kernel, block))
            else:
                value = block.real(definition.body)
                block.lines.append(f"{definition.name} = {value}")

    for condition in conditions:
        define(condition.definitions)
        test = block.value(condition.test)
        block.lines.append(f"require({test}, {condition.words!r})")
    define(kernel.definitions)
    terms = [term for value in kernel.results.values() for term in sp.Add.make_args(value)]
    for guarded, words in kernel.cancellation_checks if guard else ():
        block.repeated |= {*terms, *(-term for term in terms)}
        block.lines.append(f"require({block.value(guarded)}, {words!r})")
    values = [block.value(value) for value in kernel.results.values()]
    block.lines += [
        f"result_{key} = {text}" for key, text in zip(kernel.results, values, strict=True)
    ]
    returned = ", ".join(f"result_{key}" for key in kernel.results)
    return [*block.lines, f"return ({returned}{',' * (len(values) == 1)})"]


def _exactly(limit: float) -> str:
    return f"{limit:g}" if float(f"{limit:g}") == limit else repr(limit)


def _checked(parameter: Parameter, kernel: Kernel) -> str:
    name, span = parameter.name, ", ".join(map(_exactly, (parameter.low, parameter.high)))
    if parameter.kind != "array":
        return f'{"whole" if parameter.kind == "integer" else "real"}("{name}", {name}, {span})'
    first = next(p.name for p in kernel.arguments if p.length == parameter.length)
    sizes = next(p for p in kernel.domain.parameters if p.name == parameter.length)
    size = (
        f"range({sizes.low:g}, {sizes.high + 1:g})"
        if first == name
        else f"range(np.size({first}), np.size({first}) + 1)"
    )
    return f'listed("{name}", {name}, {span}, {size})'


def functions(
    kernel: Kernel,
    dialect: Dialect,
    notes: Sequence[str] = (),
    guard: bool = False,
    quick: Kernel | None = None,
) -> str:
    """The public function, which checks its arguments, and the computation behind it."""
    names = [parameter.name for parameter in kernel.arguments]
    single = len(kernel.results) == 1
    returns = dialect.result_type if single else f"dict[str, {dialect.result_type}]"
    keys = ", ".join(f'"{key}"' for key in kernel.results)
    runner = [f"_{kernel.name},"]
    if quick:
        region = ", ".join(f"({p.low:g}, {p.high:g})" for p in quick.arguments)
        runner = [f"_{kernel.name}_quickly,", *runner, f"[{region}],"]
    public = [
        *docstring([kernel.summary, *notes], 4),
        f"values = {'by_region' if quick else 'evaluated'}(",
        *indented([*runner, *(_checked(p, kernel) + "," for p in kernel.arguments)]),
        ")",
        f"result: {returns} = "
        + ("values[0]" if single else f"dict(zip([{keys}], values, strict=True))"),
        "return result",
    ]
    lines = [
        *_signature(kernel.name, names, dialect.argument_type, returns),
        *indented(public),
        "",
        "",
        *_signature(f"_{kernel.name}", names, "Number", "tuple[Number, ...]"),
        *(row for line in indented(_body(kernel, dialect, guard)) for row in wrapped(line)),
    ]
    if quick:
        lines += [
            "",
            "",
            *_signature(f"_{kernel.name}_quickly", names, "Number", "tuple[Number, ...]"),
        ]
        lines += [row for line in indented(_body(quick, FLOATS, False)) for row in wrapped(line)]
    return re.sub(r"(?<=:\n)\n+|(?<=\n\n)\n+(?= )", "", "\n".join(lines))


def _signature(name: str, arguments: list[str], kind: str, returns: str) -> list[str]:
    typed = [f"{argument}: {kind}" for argument in arguments]
    line = f"def {name}({', '.join(typed)}) -> {returns}:"
    if len(line) <= WIDTH:
        return [line]
    return [f"def {name}(", *indented(item + "," for item in typed), f") -> {returns}:"]


def self_test(kernel: Kernel, dialect: Dialect, samples: Sequence[Sample]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(written, value))}]"
        return repr(value if isinstance(value, int) else float(value))

    lines = ['"""Check the code against values worked to 50 digits."""']
    lines += ["mpmath.mp.dps, digits = 50, mpmath.mp.dps"] * dialect.lazy + ["passed = True"]
    for sample in samples:
        lines.append(
            "found = "
            f"{kernel.name}({', '.join(written(sample.point[p.name]) for p in kernel.arguments)})"
        )
        for key, (value, allowed) in sample.values.items():
            right = f'mpmath.mpf("{mp.nstr(value, 50)}")' if dialect.lazy else written(value)
            most = (
                f'mpmath.mpf("{mp.nstr(allowed, 3)}")' if dialect.lazy else f"{float(allowed):.3g}"
            )
            own = "found" if len(kernel.results) == 1 else f'found["{key}"]'
            lines.append(f"passed &= bool(abs({own} - {right}) <= {most})")
    lines += ["mpmath.mp.dps = digits"] * dialect.lazy
    lines += [
        "if not passed:",
        '    raise AssertionError("self-test FAILED")',
        'return "self-test passed"',
    ]
    return "\n".join(
        ["def self_test() -> str:", *(row for line in indented(lines) for row in wrapped(line))]
    )


def module(code: str, dialect: Dialect, banner: Sequence[str]) -> str:
    """The code, followed by just that part of the support which it uses."""
    available = support(dialect.support)
    needed: set[str] = set()
    waiting = used_names(code)
    while waiting:
        name = waiting.pop()
        needed.add(name)
        waiting |= used_names(available.get(name, "")) - needed
    wanted = {
        start: [name for name in names if name in needed] for start, names in _IMPORTS.items()
    }
    imports = [start + ", ".join(names) for start, names in wanted.items() if names]
    helpers = [source for name, source in available.items() if name in needed]
    head = [*docstring(banner), "", "from __future__ import annotations", "", *imports]
    divider = "# What follows is general support, and holds no part of the formula."
    main = ['if __name__ == "__main__":\n    print(self_test())'] * ("def self_test(" in code)
    return "\n\n\n".join(["\n".join(head), code, divider, *helpers, *main]) + "\n"
