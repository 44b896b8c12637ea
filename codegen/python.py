"""A kernel as the source of a Python module that stands alone."""

from __future__ import annotations

import ast
import builtins
import keyword
import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import resources

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import InputError, shorten
from ..symbolic.domain import Parameter
from ..symbolic.formula import Definition
from .dialects import Dialect
from .kernel import SERIES_TERMS, Kernel
from .layout import WIDTH, docstring, indented, wrapped
from .statements import Block

_IMPORTS = {
    "from collections.abc import ": ("Callable", "Iterable"),
    "from fractions import ": ("Fraction",),
    "from typing import ": ("Any",),
    "\nimport ": ("mpmath",),
    "\nimport numpy as ": ("np",),
    "from numpy.typing import ": ("ArrayLike", "NDArray"),
}


@cache
def support(modules: tuple[str, ...]) -> dict[str, str]:
    """The source of each top-level name in the support modules, in order."""
    found = {}
    for module in modules:
        source = (resources.files(__package__) / "support" / f"{module}.py").read_text("utf-8")
        for node in ast.parse(source).body:
            segment = ast.get_source_segment(source, node) or ""
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                found[node.name] = segment
            elif isinstance(node, ast.Assign):
                found[ast.unparse(node.targets[0])] = segment
    return found


def used_names(source: str) -> set[str]:
    return {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}


def check_name(name: str, dialects: Iterable[Dialect]) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,79}", name) or keyword.iskeyword(name):
        raise InputError(f"'{shorten(name)}' cannot name a Python function")
    supplied = {word for dialect in dialects for word in support(dialect.support)}
    if name in {*supplied, *sum(_IMPORTS.values(), ()), *dir(builtins)} or f"_{name}" in supplied:
        raise InputError(f"the generated module needs the name '{name}' itself; choose another")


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
    for value in kernel.results.values() if guard else ():
        terms = sp.Add.make_args(value)
        block.repeated |= {*terms, *(-term for term in terms)}
        size = sp.Add(*(sp.Abs(term, evaluate=False) for term in terms))
        test = block.value(sp.Le(size, 10**17 * sp.Abs(value, evaluate=False), evaluate=False))
        block.lines.append(f"require({test}, 'the terms cancel to less than 1e-17 of their size')")
    values = [block.value(value) for value in kernel.results.values()]
    block.lines += [
        f"result_{key} = {text}" for key, text in zip(kernel.results, values, strict=True)
    ]
    returned = ", ".join(f"result_{key}" for key in kernel.results)
    return [*block.lines, f"return ({returned}{',' * (len(values) == 1)})"]


def _checked(parameter: Parameter, kernel: Kernel) -> str:
    name, span = parameter.name, f"{parameter.low:g}, {parameter.high:g}"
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
    kernel: Kernel, dialect: Dialect, notes: Sequence[str] = (), guard: bool = False
) -> str:
    """The public function, which checks its arguments, and the computation behind it."""
    names = [parameter.name for parameter in kernel.arguments]
    single = len(kernel.results) == 1
    returns = dialect.result_type if single else f"dict[str, {dialect.result_type}]"
    keys = ", ".join(f'"{key}"' for key in kernel.results)
    public = [
        *docstring([kernel.summary, *notes], 4),
        "values = evaluated(",
        *indented([f"_{kernel.name},", *(_checked(p, kernel) + "," for p in kernel.arguments)]),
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
    return re.sub(r"(?<=:\n)\n+|(?<=\n\n)\n+(?= )", "", "\n".join(lines))


def _signature(name: str, arguments: list[str], kind: str, returns: str) -> list[str]:
    typed = [f"{argument}: {kind}" for argument in arguments]
    line = f"def {name}({', '.join(typed)}) -> {returns}:"
    if len(line) <= WIDTH:
        return [line]
    return [f"def {name}(", *indented(item + "," for item in typed), f") -> {returns}:"]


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
    return "\n\n\n".join(["\n".join(head), code, divider, *helpers]) + "\n"
