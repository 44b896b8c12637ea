"""Names for the steps of a program that the derivation has not named.

A short step is named for what it is, as ``one_minus_phi1``. A longer one is named for the quantity
that it serves and its part in that, as ``variance_denominator``.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

# A node of ``program``, which imports this module.
Node = Any
_LONGEST = 24
_JOINS = {"+": "plus", "-": "minus", "*": "times", "/": "over", "power": "to_the"}
_JOINS |= {
    "==": "is",
    "!=": "is_not",
    "<": "below",
    ">": "above",
    "<=": "at_most",
    ">=": "at_least",
}
_NUMBERS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_ROLES = {"+": "term", "-": "term", "*": "factor", "exp": "exponent", "expm1": "exponent"}
_ROLES |= {"sum": "term", "product": "factor", "sqrt": "radicand", "power": "base", "if": "case"}


def _described(node: Node, labels: Mapping[Node, str], depth: int = 2) -> str:
    """What it is, if a name can say that without brackets; or else nothing."""
    op = node.op
    if node in labels:
        return labels[node]
    if op == "number":
        return _NUMBERS[int(node.value)] if node.value in range(len(_NUMBERS)) else ""
    if op in ("argument", "index"):
        return str(node.value.name if op == "argument" else node.value.index)
    if op == "lift":
        return _described(node.args[0], labels, depth)
    if not depth or not node.args or op in ("if", "call", "function", "and", "or"):
        return ""
    parts = [_described(x, labels, depth - 1 if len(node.args) == 1 else 0) for x in node.args]
    if not all(parts) or len(parts) > 2:
        return ""
    if op in ("term", "entry"):
        return f"{node.value.name}_{parts[0]}"
    if op == "power" and parts[1] == "two":
        return f"{parts[0]}_squared"
    return (
        f"_{_JOINS[op]}_".join(parts)
        if op in _JOINS
        else "_".join([op.replace("neg", "minus"), *parts])
    )


def _role(node: Node, user: Node | None) -> str:
    if node.kind == "truth":
        return "test"
    if node.op in ("sum", "product", "exp", "expm1", "log", "log1p", "sqrt", "power"):
        return {"sqrt": "root", "log1p": "log"}.get(node.op, node.op)
    if user and user.op == "/":
        return "numerator" if node is user.args[0] else "denominator"
    return _ROLES.get(user.op, "value") if user else "value"


def call_names(calls: Mapping[Node, Any]) -> dict[Node, str]:
    """The name of each call: the function's, with short arguments if it has other calls."""
    counts = Counter(call.name for call in calls.values())

    def name(call: Any) -> str:
        given = (re.sub(r"\W", "", str(x).replace("-", "_less_")) for x in call.args)
        return "_".join([call.name, *(x for x in given if len(x) < 9 and counts[call.name] > 1)])

    return {node: name(call) for node, call in calls.items()}


def step_names(
    steps: Sequence[Node],
    labels: Mapping[Node, str],
    users: Mapping[Node, Node],
    owners: Mapping[Node, str],
) -> dict[Node, str]:
    """``users`` has the first node to use each, and ``owners`` names those that nothing uses."""

    def wanted(node: Node) -> str:
        if (own := _described(node, labels)) and (node in labels or len(own) <= _LONGEST):
            return f"{own}_real" if node.op == "lift" and node not in labels else own
        owner = node
        while owner not in labels and owner in users:
            owner = users[owner]
        stem = re.sub(r"\W+|^(?=\d)", "_", labels.get(owner) or owners[owner], flags=re.A)
        # What only the test of a result's accuracy needs is a part of its error.
        stem = "error" if stem == "holds" else stem
        return f"{stem.strip('_')}_{_role(node, users.get(node))}"

    names = {node: wanted(node) for node in steps}
    counts, seen = Counter(names.values()), Counter[str]()
    for node, name in names.items():
        if counts[name] > 1:
            seen[name] += 1
            names[node] = f"{name}_{seen[name]}"
    return names
