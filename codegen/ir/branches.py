"""A program without loops as nested branches, so that a costly case runs only where it is taken."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from .program import Node, Program

_CHEAP = ("+", "-", "*", "neg", "abs", "lift", "and", "or", "<", "<=", ">", ">=", "==", "!=")
# In multiplications: a function of the math library, and a case that is worth a branch.
_FUNCTION, _COSTLY = 6, 20


@dataclass(frozen=True)
class Branch:
    """Choices with one test. ``sides`` has the steps for where it holds, and for where it fails.

    ``inputs`` are the arguments and the earlier steps that those read.
    """

    test: Node
    choices: Sequence[Node]
    sides: Sequence[Sequence[Step]]
    inputs: Sequence[Node]


Step = Node | tuple[Node, str] | Branch


def below(roots: Iterable[Node], ends: Collection[Node] = ()) -> dict[Node, None]:
    """The roots and all that they are made of, down to any of the ``ends``, in a fixed order."""
    found: dict[Node, None] = {}
    waiting = list(roots)
    while waiting:
        if (node := waiting.pop()) not in found:
            found[node] = None
            waiting += () if node in ends else node.args
    return found


def costly_choices(roots: Iterable[Node]) -> set[Node]:
    """The choices that are worth a branch, with the others that have the same tests."""

    def cost(choice: Node) -> int:
        test, yes, no = (below([arg]).keys() for arg in choice.args)
        return sum(1 if n.op in _CHEAP else _FUNCTION for n in (yes ^ no) - test if n.args)

    choices = [node for node in below(roots) if node.op == "if" and node.kind == "real"]
    tests = {choice.args[0] for choice in choices if cost(choice) > _COSTLY}
    return {choice for choice in choices if choice.args[0] in tests}


def in_branches(program: Program) -> list[Step]:
    """The program's steps. One that only some branches need is computed in each of those."""

    @cache
    def sure(node: Node) -> frozenset[Node]:
        parts = list(map(sure, node.args))
        parts = [parts[0], parts[1] & parts[2]] if node in program.branching else parts
        return frozenset([node]).union(*parts)

    def block(roots: Sequence[Node | tuple[Node, str]], known: Collection[Node]) -> list[Step]:
        nodes = [root[0] if isinstance(root, tuple) else root for root in roots]
        here, done, steps = frozenset[Node]().union(*map(sure, nodes)), set(known), list[Step]()
        own = [node for node in below(nodes) if node in here & program.branching - done]

        @cache
        def level(node: Node) -> int:
            # Choices of one level do not depend on each other, so they may share a branch.
            return max(map(level, node.args), default=0) + (node in own)

        def place(node: Node) -> None:
            if node in done:
                return
            if node not in own:
                for part in node.args:
                    place(part)
                done.add(node)
                steps.extend([node] * (node in program.named))
                return
            test = node.args[0]
            group = [x for x in own if x.args[0] is test and level(x) == level(node)]
            group.sort(key=lambda x: ("error" in program.named[x], program.named[x]))
            for part in below(arg for choice in group for arg in choice.args):
                if part in here:
                    place(part)
            sides = [block([choice.args[k] for choice in group], done) for k in (1, 2)]
            earlier = done & program.named.keys()
            read = below((arg for choice in group for arg in choice.args[1:]), earlier)
            inputs = [x for x in reversed(read) if x in earlier or x.op == "argument"]
            steps.append(Branch(test, group, sides, inputs))
            done.update(group)

        for root, node in zip(roots, nodes, strict=True):
            place(node)
            steps.extend([root] * isinstance(root, tuple))
        return steps

    checks = [step for step in program.steps if isinstance(step, tuple)]
    return block([*checks, *program.results.values()], ())
