"""A routine as scalar steps and loops: the one form that every back end prints.

Equal expressions are one node, and each node sits in the outermost loop that it can.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .naming import step_names

Kind = Literal["whole", "real", "truth"]
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
LOOPS = ("sum", "product", "sequence")
# The last argument of these is a body, with steps of its own.
SCOPES = (*LOOPS, "function")
_SIMPLE = ("+", "-", "*", "/", "abs", "power")
_LEAVES = ("variable", "number", "argument", "index", "nan", "pi")


@dataclass(eq=False)
class Loop:
    """A loop, or the body of a function.

    ``steps`` are the named nodes that each turn computes. A sequence has a ``name``.
    """

    index: str
    depth: int
    name: str = ""
    first: Any = None
    last: Any = None
    is_infinite: bool = False
    is_integral: bool = False
    steps: list[Node] = field(default_factory=list)
    node: Any = None


@dataclass(frozen=True, eq=False)
class Node:
    """One operation. ``value`` is its number, its argument, or its loop.

    The operators are + - * / neg, power (a whole exponent), lift (whole to real), the comparisons,
    and, or, if, the functions of ``symbolic.core.functions``, entry (of a list), term (of a
    sequence), and the LOOPS, whose arguments are the first index, the last, and the body.
    Where a target keeps functions, there are also function (its variables, then its body),
    variable, and call (the function, then its arguments).
    """

    op: str
    kind: Kind
    args: tuple[Node, ...] = ()
    value: Any = None
    needs: frozenset[Loop] = frozenset()

    @property
    def loop(self) -> Loop | None:
        return max(self.needs, key=lambda loop: loop.depth, default=None)


def span(node: Node, known: Mapping[Loop, int]) -> tuple[int, int]:
    """The least and the most that a whole node can be, with some indices known."""
    if node.op == "number":
        return node.value, node.value
    if node.op == "argument":
        return int(node.value.low), int(node.value.high)
    if node.op == "index":
        if node.value in known:
            return known[node.value], known[node.value]
        return span(node.value.first, known)[0], span(node.value.last, known)[1]
    (a, b), (c, d) = span(node.args[node.op == "if"], known), span(node.args[-1], known)
    ends = {
        "+": (a + c, b + d),
        "-": (a - d, b - c),
        "*": (a * c, a * d, b * c, b * d),
        "neg": (-a, -b),
        "abs": (abs(a), abs(b), *[0] * (a < 0 < b)),
        "if": (a, b, c, d),
        "min": (min(a, c), min(b, d)),
        "max": (max(a, c), max(b, d)),
    }[node.op]
    return min(ends), max(ends)


class Program:
    """``steps`` has the named nodes outside any loop, with each check in its place."""

    def __init__(
        self,
        checks: list[tuple[Node, str]],
        results: Mapping[str, Node],
        labels: Mapping[Node, str],
        repeats: tuple[str, ...],
        longest: int,
        hints: Mapping[Node, str] | None = None,
        branching: Iterable[Node] = (),
        shortest: int = 0,
    ) -> None:
        """The printer writes the argument of an operator in ``repeats`` several times.

        An expression of more than ``longest`` nodes is split into named steps. A node with one of
        the ``labels`` has a step of that name, and ``hints`` name those that get a step anyway.
        A program for plain doubles says which of its choices are ``branching``, and gives no step
        to a constant, nor to simple arithmetic of up to ``shortest`` nodes.
        """
        self.results, self.labels = results, dict(labels)
        self.steps: list[Node | tuple[Node, str]] = []
        self.named: dict[Node, str] = {}
        self.uses: Counter[Node] = Counter()
        self.branching, self._shortest = frozenset(branching), shortest
        self._users: dict[Node, Node] = {}
        self._sizes: dict[Node, int] = {}
        self._repeats, self._longest = repeats, longest
        for root in (*results.values(), *(test for test, _ in checks)):
            self._count(root, None, 1)
        for test, words in checks:
            self._place(test)
            self.steps.append((test, words))
        for root in results.values():
            self._place(root)
        owners = {test: "condition" for test, _ in checks} | {x: k for k, x in results.items()}
        known = {**(hints or {}), **labels}
        self.named = step_names(list(self.named), known, self._users, owners)

    @staticmethod
    def _parts(node: Node) -> Iterator[Node]:
        if node.op == "term" and node.value not in node.needs:
            yield node.value.node
        yield from node.args

    def _count(self, node: Node, within: Loop | None, times: int) -> None:
        is_new = node not in self.uses
        self.uses[node] += times + (node.loop is not within)
        for k, part in enumerate(self._parts(node)) if is_new else ():
            self._users.setdefault(part, node)
            is_body = node.op in SCOPES and k == len(node.args) - 1
            self._count(part, node.value if is_body else node.loop, 1 + (node.op in self._repeats))

    def _place(self, node: Node) -> int:
        """Name the node if it needs a step of its own, and give its size when written out."""
        if node not in self._sizes:
            size = 1 + sum(self._place(part) for part in self._parts(node))
            is_marked = self._shortest and node in self.labels and node.op == "neg"
            is_small = (
                node.op in _LEAVES
                or node.kind == "whole"
                or (size <= 2 and node.op in ("lift", "term", "entry", "neg") and not is_marked)
                or (self._shortest and node.op == "lift")
                or (size <= self._shortest and node.op in _SIMPLE and node not in self.labels)
                or (self._shortest and node.op == "/" and all(x.op == "number" for x in node.args))
            )
            is_kept = self.uses[node] > 1 or size > self._longest or node in self.labels
            if node.op in SCOPES or node in self.branching or (is_kept and not is_small):
                self.named[node] = ""
                (node.loop.steps if node.loop else self.steps).append(node)
                size = 1
            self._sizes[node] = size
        return self._sizes[node]

    @property
    def has_loops(self) -> bool:
        return any(node.op in LOOPS for node in self.named)
