"""The public face of generated Python: a function that checks its arguments, and a self-test."""

from __future__ import annotations

import keyword
import re
from collections.abc import Sequence
from typing import Any

import mpmath as mp

from ....symbolic.core.domain import Parameter
from ...ir.arithmetic import DOUBLE, MULTIPRECISION, Arithmetic
from ...ir.names import Names, public_name
from ...ir.routine import Routine
from ..printer import SelfTestPoint, folded, indented
from .layout import WIDTH, docstring, exactly, wrapped
from .plain import PlainPython
from .source import Mpmath, NumPy, Pointwise, Python
from .support import is_supplied, standalone


def function_name(name: str) -> str:
    """The name, with an underscore if Python or the runtime has a use for it or for ``_name``."""
    is_taken = is_supplied(name) or is_supplied(f"_{name}")
    return f"{name}_" if is_taken else public_name(name)


def argument_names(routine: Routine) -> list[str]:
    """Each with an underscore if Python, or the body of the public function, has a use for it."""
    used = "real whole listed evaluated in_chunks in_groups_of by_region quickly_if_possible"
    used += " first_that_holds in_doubles point_by_point"
    taken = {*keyword.kwlist, *used.split(), "np", "range", "dict", "zip", "result"}
    own = {p.name for p in routine.arguments}
    renamed = Names(lambda name: name in taken or name in own)
    return [renamed.new(p.name) if p.name in taken else p.name for p in routine.arguments]


def _language(arithmetic: Arithmetic) -> type[Python]:
    return Mpmath if arithmetic in Mpmath.arithmetics else NumPy


def _computation(name: str, printer: Python) -> list[str]:
    arguments = list(map(printer.name_of, printer.routine.arguments))
    body = (row for line in indented(printer.body()) for row in wrapped(line))
    return ["", "", *_signature(name, arguments, "Number", "tuple[Number, ...]"), *body]


def _checked(parameter: Parameter, routine: Routine) -> str:
    names = dict(zip(routine.arguments, argument_names(routine), strict=True))
    name, span = names[parameter], ", ".join(map(exactly, (parameter.low, parameter.high)))
    if parameter.kind != "array":
        return f'{"whole" if parameter.kind == "integer" else "real"}("{name}", {name}, {span})'
    first = next(names[p] for p in routine.arguments if p.length == parameter.length)
    sizes = next(p for p in routine.domain.parameters if p.name == parameter.length)
    size = (
        f"range({sizes.low:g}, {sizes.high + 1:g})"
        if first == name
        else f"range(np.size({first}), np.size({first}) + 1)"
    )
    return f'listed("{name}", {name}, {span}, {size})'


def _carefully(routine: Routine, printer: Python) -> list[str]:
    """The statement that checks the arguments, and runs the computation on them."""
    given = (_checked(p, routine) + "," for p in routine.arguments)
    return [f"values = {printer.runner}(", *indented([f"_{routine.name},", *given]), ")"]


def _plain_alone(routine: Routine, notes: Sequence[str]) -> list[str]:
    names, keys = argument_names(routine), ", ".join(f'"{key}"' for key in routine.results)
    values = f"in_doubles({', '.join([f'_{routine.name}', *names])})"
    is_single = len(routine.results) == 1
    body = [f"return {values}[0]" if is_single else f"return dict(zip([{keys}], {values}))"]
    return [
        *wrapped(f"def {routine.name}({', '.join(names)}):"),
        *indented(docstring([routine.summary, *notes], 4)),
        *(row for line in indented(body) for row in wrapped(line)),
        "",
        "",
        *PlainPython(routine, stands_alone=True).function(f"_{routine.name}", names),
    ]


def functions(
    routine: Routine, arithmetic: Arithmetic, notes: Sequence[str] = (), guard: bool = False
) -> str:
    """The public function, which checks its arguments, and the computation behind it."""
    if routine.error_limit is not None:
        return "\n".join(_plain_alone(routine, notes))
    names = argument_names(routine)
    has_loops = arithmetic is DOUBLE and not routine.formula.is_closed
    language = Pointwise if has_loops else _language(arithmetic)
    single, printer = len(routine.results) == 1, language(routine, arithmetic, guard)
    returns = printer.result_type if single else f"dict[str, {printer.result_type}]"
    keys = ", ".join(f'"{key}"' for key in routine.results)
    run, behind = _carefully(routine, printer), []
    if routine.plain:
        ways = [f"_{routine.name}_{way}" for way in ("quickly", "plainly")[-len(routine.plain) :]]
        for way, form in zip(ways, routine.plain, strict=True):
            behind += ["", "", *PlainPython(form).function(way, names)]
        careful = f"_{routine.name}_carefully"
        behind += ["", "", *_signature(careful, names, printer.argument_type, "list[Any]")]
        behind += indented([*run, "return values"])
        call = f"first_that_holds([{', '.join(ways)}], {', '.join([careful, *names])})"
        run = [row[4:] for row in wrapped(f"    values = {call}")]
    public = [
        *docstring([routine.summary, *notes], 4),
        *run,
        f"result: {returns} = "
        + ("values[0]" if single else f"dict(zip([{keys}], values, strict=True))"),
        "return result",
    ]
    lines = [
        *_signature(routine.name, names, printer.argument_type, returns),
        *indented(public),
        *behind,
        *_computation(f"_{routine.name}", printer),
    ]
    return re.sub(r"(?<=:\n)\n+|(?<=\n\n)\n+(?= )", "", "\n".join(lines))


def _signature(name: str, arguments: list[str], kind: str, returns: str) -> list[str]:
    typed = [f"{argument}: {kind}" for argument in arguments]
    line = f"def {name}({', '.join(typed)}) -> {returns}:"
    if len(line) <= WIDTH:
        return [line]
    return [f"def {name}(", *indented(item + "," for item in typed), f") -> {returns}:"]


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    return repr(value if isinstance(value, int) else float(value))


def _short_self_test(routine: Routine, test_points: Sequence[SelfTestPoint]) -> str:
    rows, share = [], 0.0
    for own in test_points:
        ((value, allowed),) = own.values.values()
        row = [*(own.point[p.name] for p in routine.arguments), value]
        rows.append(f"({', '.join(map(_written, row))})")
        share = max(share, float(allowed / abs(value)) if value else 0)
    given, right = ("x", "y") if routine.name in ("given", "right") else ("given", "right")
    error = f"abs({routine.name}(*{given}) - {right})"
    lines = [
        "def self_test():",
        *folded(f"    for *{given}, {right} in [{', '.join(rows)}]:"),
        f"        if not {error} <= {share:.3g} * abs({right}):",
        '            raise AssertionError("self-test FAILED")',
        '    return "self-test passed"',
    ]
    return "\n".join(lines)


def self_test(
    routine: Routine, arithmetic: Arithmetic, test_points: Sequence[SelfTestPoint]
) -> str:
    if routine.error_limit is not None and len(routine.results) == 1 and routine.arguments:
        return _short_self_test(routine, test_points)
    is_exact = arithmetic is MULTIPRECISION
    lines = [f'"""Check the code against values worked to {routine.reference_digits} digits."""']
    lines += ["mpmath.mp.dps, digits = 50, mpmath.mp.dps"] * is_exact + ["passed = True"]
    for test_point in test_points:
        given = ", ".join(_written(test_point.point[p.name]) for p in routine.arguments)
        lines.append(f"found = {routine.name}({given})")
        for key, (value, allowed) in test_point.values.items():
            right = f'mpmath.mpf("{mp.nstr(value, 50)}")' if is_exact else _written(value)
            most = f'mpmath.mpf("{mp.nstr(allowed, 3)}")' if is_exact else f"{float(allowed):.3g}"
            own = "found" if len(routine.results) == 1 else f'found["{key}"]'
            lines.append(f"passed &= bool(abs({own} - {right}) <= {most})")
    lines += ["mpmath.mp.dps = digits"] * is_exact
    lines += [
        "if not passed:",
        '    raise AssertionError("self-test FAILED")',
        'return "self-test passed"',
    ]
    return "\n".join(
        ["def self_test() -> str:", *(row for line in indented(lines) for row in wrapped(line))]
    )


def module(
    code: str, arithmetic: Arithmetic, banner: str | Sequence[str], is_brief: bool = False
) -> str:
    """The code as a module that stands alone."""
    return standalone(code, _language(arithmetic).runtime, banner, is_brief)
