"""C99, with a header. It needs only libm."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from ....errors import InputError, shorten
from ....files import read_bytes
from ....symbolic.core.domain import Parameter
from ....symbolic.core.functions import FUNCTIONS
from ....symbolic.evaluation.evaluate import Point
from ...ir.arithmetic import DOUBLE, Arithmetic
from ...ir.branches import Branch, Step, in_branches
from ...ir.lowering import Options, lowered
from ...ir.names import Names
from ...ir.program import COMPARISONS, LOOPS, Node
from ...ir.routine import Routine
from ..printer import ATOM, BackEnd, Page, Results, commented, folded, indented, support
from ..tools import HOMEBREW

FLAGS = ("-std=c99", "-O2", "-Wall", "-Wextra", "-Werror")
_RESERVED = re.compile(
    r"auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if"
    r"|inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef"
    r"|union|unsigned|void|volatile|while|asm|typeof|bool|true|false|linux|unix|main|errno"
    r"|(a?(sin|cos|tan)h?|atan2|exp(2|10|m1)?|log(2|10|1p|b)?|pow|sqrt|cbrt|erfc?|[lt]?gamma|[jy][01n]"
    r"|fabs|fma|fmod|fmin|fmax|fdim|floor|ceil|l*round|l*rint|trunc|hypot|ldexp|frexp|modf|nan"
    r"|remainder|copysign|scalbn?|drem|finite|significand)[fl]?|is(nan|inf|finite|normal)|signbit"
    r"|signgam|abs|div|exit|free|index|time|printf|puts|remove|rename|rewind|std(in|out|err)"
    r"|NAN|INFINITY|HUGE_VAL|NULL|EOF|FILE|(M|FP)_[A-Z0-9_]*[A-Z0-9]"
    r"|wide(_\w*[a-z0-9])?|add|sub|mul|neg|over|gathered|reduced_exp|all_within|(entry|least|most|size)_of"
    r"|double_double|dd_\w*[a-z0-9]|bessel_i|(low|upp)ergamma(_scaled)?|normal_quantile|"
    r"gamma_((mixture_)?(cdf|tail)|quantile)|found|refused|self_test"
)
# The whole of a header that any version wrote. One with declarations added is the user's.
_OWN_HEADER = re.compile(
    r"/\*\n( \*(?!/).*\n)+ \*/\n#ifndef (?P<guard>ANNUITAS_\w+_H)\n#define (?P=guard)\n"
    r'#ifdef __cplusplus\nextern "C" \{\n#endif\n'
    r"(typedef struct \{\n(    double \w+;\n)+\} \w+;\n)?\w+ \w+\([\w\s,*]*\);\n"
    r"#ifdef __cplusplus\n\}\n#endif\n#endif\s*"
)
# Such options reorder sums, and drop the tests for NaN by which the code refuses a point.
_PREAMBLE = """\
#include <math.h>
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__ || _M_FP_FAST
#error "This code needs IEEE arithmetic: compile it without -ffast-math, -Ofast or /fp:fast."
#endif"""
_DOUBLE_DOUBLE = {"+": "add", "-": "sub", "*": "mul", "/": "over", "neg": "neg"}
_DOUBLE_DOUBLE |= {name: f"dd_{name}" for name in (*FUNCTIONS, "power", "pi")}


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"(const double[]){{{', '.join(map(_literal, value or (0.0,)))}}}"
    return "NAN" if value != value else repr(value if isinstance(value, int) else float(value))


def check_header(path: Path) -> None:
    """The user names only the .c file, so a header of their own beside it must not be lost."""
    if not os.path.lexists(path):
        return
    text = read_bytes(path, 10**7).decode(errors="replace") if path.is_file() else ""
    if not _OWN_HEADER.fullmatch(text.replace("\r\n", "\n")):
        raise InputError(
            f"{shorten(path, 200)} exists and is not a header as annuitas wrote it, so it is not "
            "replaced; move it, or choose another name"
        )


class C(BackEnd):
    """A C function and its header."""

    target, tools = "c", ("gcc", "cc", "clang")
    folders = (
        *HOMEBREW,
        "/Library/Developer/CommandLineTools/usr/bin",
        "$SYSTEMDRIVE/rtools*/x86_64-w64-mingw32.static.posix/bin",
        "$SYSTEMDRIVE/rtools*/mingw64/bin",
        "$SYSTEMDRIVE/msys64/ucrt64/bin",
        "$SYSTEMDRIVE/msys64/mingw64/bin",
    )
    how_to_install = "a C compiler (apt install gcc, xcode-select --install, or Rtools or MSYS2)"
    refusal = "the result is NaN"
    spelled: ClassVar[dict[str, str]] = {
        "and": "&&",
        "or": "||",
        "power": "pow",
        "nan": "NAN",
        "pi": "3.141592653589793",
    }

    def __init__(self, routine: Routine, arithmetic: Arithmetic, guard: bool) -> None:
        super().__init__(routine, arithmetic, Names(_RESERVED.fullmatch))
        self.program, self.real = (
            lowered(routine, guard, Options()),
            "double_double" if self.is_double_double else "double",
        )
        self.is_plain = routine.error_limit is not None
        lengths = [p for p in routine.domain.parameters if p not in routine.arguments]
        self.arguments = [*routine.arguments, *lengths]
        fields = Names(_RESERVED.fullmatch)
        self.fields = (
            [fields.new(key) for key in routine.results] if len(routine.results) > 1 else []
        )
        self.returns = f"{self.name}_results" if self.fields else "double"

    def _lifted(self, text: str) -> tuple[str, int]:
        return f"dd_of({text})" if self.is_double_double else text, ATOM

    def spell(self, node: Node) -> tuple[str, int]:
        args = node.args
        if node.op == "if":
            return f"{self.text(args[0], 1)} ? {self.text(args[1], 1)} : {self.text(args[2])}", 0
        if node.op == "entry":
            return self._lifted(
                f"entry_of({self.name_of(node.value)}, {self.text(args[1])}, {self.text(args[0])})"
            )
        if node.op == "term":
            name, first = self.name_of(node.value.node), node.value.first
            place = self.text(args[0]) + f" - {self.text(first, ATOM)}" * (first.value != 0)
            read = "dd_term" if self.is_double_double else "entry_of"
            return f"{read}({name}, {name}_count, {place})", ATOM
        if node.kind == "whole" and node.op == "abs":
            return f"size_of({self.text(args[0])})", ATOM
        if self.is_plain and node.op in ("*", "+", "-", "/") and node.kind == "real":
            # C converts a whole number that meets a double.
            bare = [arg.args[0] if arg.op == "lift" else arg for arg in args]
            if any(arg.kind == "real" for arg in bare):
                return super().spell(replace(node, args=tuple(bare)))
        if not self.is_double_double and (
            node.op == "lift" or (node.op == "argument" and node.kind == "real" != node.value.kind)
        ):
            return f"(double) {self.text(args[0], ATOM) if args else self.name_of(node.value)}", 6
        if self.is_double_double and node.op in COMPARISONS and args[0].kind == "real":
            return f"sub({self.text(args[0])}, {self.text(args[1])}).high {node.op} 0", 3
        if self.is_double_double and node.op in _DOUBLE_DOUBLE and node.kind == "real":
            return f"{_DOUBLE_DOUBLE[node.op]}({', '.join(map(self.text, args))})", ATOM
        if self.is_double_double and node.kind == "real":
            return self._lifted(self.text(args[0]) if args else super().spell(node)[0])
        return super().spell(node)

    def _step(self, node: Node) -> Iterator[str]:
        name = self.name_of(node)
        if node.op not in LOOPS:
            kind = "int" if node.kind == "truth" else self.real
            yield f"const {kind} {name} = {self.spell(node)[0]};"
            return
        index, (first, last) = (
            self.name_of(node.value),
            (self.text(end, 5) for end in node.args[:2]),
        )
        body = [line for step in node.value.steps for line in self._step(step)]
        term = self.text(node.args[2])
        if node.op != "sequence":
            op, unit = ("+", "0.0") if node.op == "sum" else ("*", "1.0")
            yield f"{self.real} {name} = {self._lifted(unit)[0]};"
            paired = f"{name} = {_DOUBLE_DOUBLE[op]}({name}, {term});"
            body.append(paired if self.is_double_double else f"{name} {op}= {term};")
        else:
            yield f"{self.real} {name}[most_of({last} - {first} + 1, 1)];"
            yield f"int {name}_count = 0;"
            yield f"{name}[0] = {self._lifted('0.0')[0]};"
            body += [f"{name}[{name}_count] = {term};", f"{name}_count++;"]
        yield f"for (int {index} = {first}; {index} <= {last}; {index}++) {{"
        yield from (*indented(body), "}")

    def _in_range(self, parameter: Parameter) -> str:
        name, low, high = self.name_of(parameter), float(parameter.low), float(parameter.high)
        if parameter.kind != "array":
            return f"{name} >= {low!r} && {name} <= {high!r}"
        size = next(p for p in self.arguments if p.name == parameter.length)
        return f"all_within({name}, {self.name_of(size)}, {low!r}, {high!r})"

    def _signature(self, name: str = "") -> str:
        kinds = {"real": "double ", "integer": "int ", "array": "const double *"}
        listed = ", ".join(kinds[p.kind] + self.name_of(p) for p in self.arguments)
        return f"{self.returns} {name or self.name}({listed or 'void'})"

    def _lines(self, steps: Sequence[Step]) -> Iterator[str]:
        for step in steps:
            if isinstance(step, tuple):
                yield f"if (!({self.text(step[0])})) return refused;"
            elif isinstance(step, Node):
                yield from self._step(step)
            else:
                yield from self._branch(step)

    def _branch(self, branch: Branch) -> Iterator[str]:
        yield f"double {', '.join(map(self.name_of, branch.choices))};"
        for k, opening in enumerate((f"if ({self.text(branch.test)}) {{", "} else {")):
            own = (f"{self.name_of(x)} = {self.text(x.args[k + 1])};" for x in branch.choices)
            yield from (opening, *indented([*self._lines(branch.sides[k]), *own]))
        yield "}"

    def _function(self, name: str = "") -> list[str]:
        """With a name, it is private to the file."""
        nothing = f"{{{', '.join(['NAN'] * len(self.fields))}}}" if self.fields else "NAN"
        lines = [f"const {self.returns} refused = {nothing};", f"{self.returns} found;"]
        for parameter in sorted(self.arguments, key=lambda p: p.kind == "array"):
            lines.append(f"if (!({self._in_range(parameter)})) return refused;")
        lines += self._lines(in_branches(self.program) if self.is_plain else self.program.steps)
        for place, node in zip(self._places(), self.program.results.values(), strict=True):
            value = f"{self.text(node, ATOM)}.high" if self.is_double_double else self.text(node)
            lines.append(f"{place} = {value};")
            if self.fields or not self.is_plain:
                lines.append(f"if (!(fabs({place}) <= 1e280)) return refused;")
        head = "static " * bool(name) + self._signature(name)
        return [head + " {", *indented([*lines, "return found;"]), "}"]

    def _functions(self) -> list[str]:
        """The forms in doubles, the code for the other points, and the function that tries each."""
        if not self.routine.plain:
            return self._function()
        printers = [*(C(form, DOUBLE, False) for form in self.routine.plain), self]
        ways = ("quickly", "plainly", "carefully")[-len(printers) :]
        names = [self.names.new(f"{self.name}_{way}") for way in ways]
        lines = [
            x for own, name in zip(printers, names, strict=True) for x in (*own._function(name), "")
        ]
        first, *others = (f"{x}({', '.join(map(self.name_of, self.arguments))});" for x in names)
        body = [f"{self.returns} found = {first}"]
        body += [f"if (isnan({self._places()[0]})) found = {call}" for call in others]
        return [*lines, self._signature() + " {", *indented([*body, "return found;"]), "}"]

    def _places(self) -> list[str]:
        return [f"found.{field}" for field in self.fields] or ["found"]

    def _call(self, point: Point) -> str:
        return f"found = {self.name}({', '.join(_literal(point[p.name]) for p in self.arguments)});"

    def _self_test(self, page: Page) -> list[str]:
        lines = [f"{self.returns} found;", "int refused = 0;"]
        for test_point in page.test_points:
            lines.append(self._call(test_point.point))
            for place, (value, allowed) in zip(
                self._places(), test_point.values.values(), strict=True
            ):
                lines.append(
                    f"refused += !(fabs({place} - {float(value)!r}) <= {float(allowed):.3g});"
                )
        lines += [
            'puts(refused ? "self-test FAILED" : "self-test passed");',
            "return refused != 0;",
        ]
        return [
            "#ifdef SELF_TEST",
            "#include <stdio.h>",
            "",
            "int main(void) {",
            *indented(lines),
            "}",
            "#endif",
        ]

    def files(self, page: Page) -> dict[str, bytes]:
        def safe(line: str) -> str:
            return line.replace("*/", "* /").replace("/*", "/ *").replace("??", "? ?")

        usage = "Self-test: cc -DSELF_TEST this.c -lm && ./a.out."
        about = ["/*", *commented([*page.paragraphs, usage], " *", safe), " */"]
        guard = f"ANNUITAS_{self.name}_H"
        results = [
            "typedef struct {",
            *(f"    double {f};" for f in self.fields),
            f"}} {self.returns};",
        ]
        declared = [
            f"#ifndef {guard}",
            f"#define {guard}",
            "#ifdef __cplusplus",
            'extern "C" {',
            "#endif",
        ]
        declared += [
            *results * bool(self.fields),
            *folded(self._signature() + ";"),
            "#ifdef __cplusplus",
            "}",
            "#endif",
            "#endif",
        ]
        code = "\n".join(row for line in self._functions() for row in folded(line))
        helpers = support("double_double.c", code, r"^(?:static \w+ |typedef .* )(\w+)[(;]")
        test = "\n".join(row for line in self._self_test(page) for row in folded(line)) * bool(
            page.test_points
        )
        header = "\n".join([*about, *declared])
        # A function that returns a double needs no declaration ahead of it.
        is_brief = self.is_plain and not self.fields
        opening = "\n".join(about) if is_brief else header
        source = "\n\n".join(filter(None, [opening, _PREAMBLE, helpers, code, test]))
        return {"": f"{source}\n".encode(), ".h": f"{header}\n".encode()}

    def run(self, points: Sequence[Point], folder: Path) -> list[Results]:
        shown = f'printf("{" %a" * len(self._places())}\\n", {", ".join(self._places())});'
        body = [
            f"{self.returns} found;",
            *(f"{self._call(p)} {shown}" for p in points),
            "return 0;",
        ]
        driver = [
            "#include <math.h>",
            "#include <stdio.h>",
            '#include "routine.h"',
            "int main(void) {",
            *body,
            "}",
        ]
        for suffix, content in self.files(Page()).items():
            (folder / f"routine{suffix or '.c'}").write_bytes(content)
        (folder / "driver.c").write_text("\n".join(driver) + "\n")
        self.launch(
            self.tool(), *FLAGS, "routine.c", "driver.c", "-lm", "-o", "driver", folder=folder
        )
        rows = self.launch(folder / "driver", folder=folder).splitlines()
        return self.parsed([row.split() for row in rows], float.fromhex)
