"""A user's own chain of steps: each is proved, tested, or refuted."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import mpmath as mp
from pydantic import Field

from ...errors import CheckFailed, InputError, NotComputable, shorten
from ...inputs.tables.toml_file import ONE_OR_MORE, Schema, Whole, read_toml, validated
from ...symbolic.core.derivation import Derivation, Evidence, Output, Step
from ...symbolic.core.formula import Formula
from ...symbolic.core.interest_model import Assumption
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.language.plain import plain
from .file_format import Claim, Paper, model_text
from .formulas import judge_formula
from .reading import Reading
from .taken import cautions, letters_taken
from .verdicts import in_words


class _Step(Schema):
    """One equation of a chain. With no ``left``, it goes on from the step before."""

    equals: str
    reason: str = ""
    left: str | None = None


class _Chain(Schema):
    """The keys of a user-defined derivation."""

    title: str = "A derivation"
    quantity: str
    model: str | None = None
    start: str | None = None
    noise: str = "normal"
    order: Whole | None = None
    given: str | None = None
    domain: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    where: dict[str, str] = Field(default_factory=dict)
    indexed: tuple[str, ...] = ()
    step: Annotated[tuple[_Step, ...], Field(min_length=1, max_length=200)]


def _judged(reading: Reading, printed: str) -> tuple[Evidence, str]:
    try:
        with mp.workdps(150):
            found = judge_formula(reading, printed)
    except (NotComputable, CheckFailed) as error:
        return "undecided", f"It could not be decided: {error}."
    if found.verdict == "confirmed":
        return "proved" if found.detail == "proved equal" else "tested", ""
    said = found.detail.replace("the model gives", "the left side is").replace(
        "the printed formula", "the right side"
    )
    said = "; ".join([said, *found.cautions])
    return "refuted", f"{said[0].upper()}{said[1:]}."


def checked_steps(given: str | Path | Mapping[str, Any], settings: Mapping[str, Any]) -> Derivation:
    """A user-defined derivation, with each step checked. ``settings`` override the file's."""
    tables = dict(given if isinstance(given, Mapping) else read_toml(Path(given)))
    if isinstance(tables.get("step"), list | tuple):
        tables["step"] = [{"equals": s} if isinstance(s, str) else s for s in tables["step"]]
    chain = validated(_Chain, tables | {k: v for k, v in settings.items() if v is not None}, "")
    keys = chain.model_dump(
        include={"start", "noise", "order", "given", "domain", "where", "indexed"}
    )
    paper = Paper("", "", "", Path(), {}, {}, (), {})
    texts = (chain.quantity, *(t for step in chain.step for t in (step.left, step.equals) if t))
    is_own = not isinstance(given, Mapping) and settings.get("model") is None
    model = chain.model and model_text(chain.model, Path(str(given)).parent if is_own else Path())
    reading = Reading(paper, Claim(id="step", printed="", **keys), model, texts)
    # A letter that is an index in one step is whole in all.
    parts = []
    for text in texts:
        with suppress(InputError):
            parts.append(reading.expression(text))
    kinds = {name: letter.parameter.kind for name, letter in reading.letters(*parts).items()}
    reading.is_whole = {name: kind == "integer" for name, kind in kinds.items()}
    steps, subject, before = [], chain.quantity, chain.quantity
    for number, step in enumerate(chain.step, 1):
        subject, before = (step.left, step.left) if step.left else (subject, before)
        try:
            left, right = reading.expression(before), reading.expression(step.equals)
            evidence, detail = _judged(reading.altered(quantity=before), step.equals)
        except InputError as error:
            raise InputError(f"step {number}: {error}") from None
        steps.append(Step(left, right, shorten(step.reason, 2_000), evidence, "none", (), detail))
        before = step.equals
    sides = [side for step in steps for side in (step.left, step.right)]
    has_model = chain.model or any(side.has(Expectation, Covariance) for side in sides)
    ranges = [f"{p.name} from {p.low:g} to {p.high:g}" for p in reading.ranges.parameters]
    ranges += [plain(condition.test) for condition in reading.ranges.conditions]
    assumptions = [*(reading.model.assumptions if has_model else ())]
    assumptions += [Assumption("By definition,", d.head, d.body) for d in reading.read.values()]
    assumptions += [Assumption(f"The ranges are: {', '.join(ranges)}.")] * bool(ranges)
    letters = in_words(letters_taken(reading, sides))
    assumptions += [Assumption(f"The letters are taken as: {letters}.")] * bool(letters)
    definitions = (*(reading.model.shock_definitions if has_model else ()), *reading.read.values())
    output = Output("value", reading.expression(subject), Formula.of(steps[-1].right, definitions))
    failed = [str(k) for k, step in enumerate(steps, 1) if step.detail]
    remarks = [f"This result is NOT established: see step {', '.join(failed)}."] * bool(failed)
    whole = reading.altered(quantity=chain.quantity)
    parts = [whole.expression(text) for text in texts]
    remarks += [f"Note that {words}." for words in cautions(whole, parts, not failed)]
    return Derivation(
        shorten(chain.title, 300),
        reading.model if has_model else None,
        tuple(assumptions),
        tuple(steps),
        definitions,
        (output,),
        reading.domain(*sides),
        reading.given,
        tuple(remarks),
        valid_for="the ranges below" if letters else "all values",
    )
