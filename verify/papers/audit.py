"""Check each claim of a paper."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import mpmath as mp
import sympy as sp

from ...errors import CheckFailed, Diverges, InputError, NotComputable, shorten, suggestion
from ...symbolic.core.formula import names_in
from ...symbolic.language.latex_tokens import is_latex
from ..claims.comparisons import judge_comparison
from ..claims.file_format import Claim, Paper
from ..claims.formulas import is_one_moment, judge_formula, links
from ..claims.letters import could_count
from ..claims.notation import kinds_in
from ..claims.numbers import Number, judge_number
from ..claims.printed import Printed
from ..claims.reading import Reading
from ..claims.studies import Studies
from ..claims.taken import cautions, letters_taken, strays
from ..claims.verdicts import UNREAD, VERDICTS, Finding, Hint, Judgement, Search
from ..diagnosis import slip_search

_SEARCH_SECONDS = 20.0
_LARGE_TABLE = 200
_OF_ONE_CELL = ("id", "printed", "at", "change", "standard_error", "note", "remark", "title")


def _is_infinite(reading: Reading, error: Exception) -> bool:
    return bool(reading.equation_model) and str(error).startswith("the moment does not exist")


class Audit:
    """Judges the claims of one paper, sharing studies and readings among them."""

    def __init__(self, paper: Paper) -> None:
        self.paper, self.studies = paper, Studies(paper)
        self.claims = {claim.id: claim for claim in paper.claims}
        self.cells = Counter(paper.table.values())
        self.judged: dict[str, Judgement | None] = {}
        self.readings: dict[str, Reading] = {}
        self.searches: dict[str, tuple[float, Hint]] = {}

    def finding(self, name: str) -> Finding:
        """The verdict on a claim; for a refuted one, with the slips that may explain it."""
        claim, table = self.claims[name], self.paper.table[name]
        found, place = self.judgement(claim), self.paper.places.get(name)
        if place and place.read_as:
            # The link as a whole stands for the readings of its sides.
            is_read = any(is_latex(text or "") for text in (claim.quantity, claim.printed))
            others = [text for text in found.read_as if text not in place.read_as]
            cautions = (*place.cautions, *found.cautions)
            found = replace(found, read_as=(*[place.read_as] * is_read, *others), cautions=cautions)
        parts = [found.detail]
        if found.verdict == "refuted" and found.search and not claim.cause:
            search = self._search(found.search, table)
            found = replace(found, causes=search.causes)
            parts += _search_words(search)
        # Its search holds the claim's whole reading, which a large table cannot afford to keep.
        self.judged[name] = replace(found, search=None)
        if claim.note and found.holds:
            parts.append("its note acknowledges a discrepancy, yet it holds")
        return Finding(
            self.paper.name,
            claim.id,
            claim.printed,
            found.computed,
            found.verdict,
            "; ".join(parts),
            claim.note,
            claim.remark,
            found.causes,
            found.gap,
            table,
            found.read_as,
            found.displays,
            dict(found.letters),
            found.cautions,
            claim.kind or found.kind,
            place.file if place and place.file else None,
            place.line if place and place.file else None,
            claim.title,
        )

    def _search(self, search: Callable[[float, Hint], Search], table: str) -> Search:
        """Search for slips. A table's cells share the time, and the last slip that fitted."""
        seconds, hint = self.searches.get(table, (_SEARCH_SECONDS, Hint()))
        if seconds <= 0:
            return Search((), 0, False)
        start = time.monotonic()
        with mp.workdps(150):
            found = search(seconds, hint)
        self.searches[table] = seconds - (time.monotonic() - start), found.hint or hint
        return found

    def judgement(self, claim: Claim) -> Judgement:
        if claim.id not in self.judged:
            self.judged[claim.id] = None
            place = self.paper.places.get(claim.id)
            try:
                if place and place.problem:
                    raise InputError(place.problem)
                with mp.workdps(150):
                    self.judged[claim.id] = self._with_restored(claim)
            except InputError as error:
                if place and not place.file:
                    raise
                if place:
                    # One display that cannot be read does not stop the check of the others.
                    unread = Judgement("undecided", None, f"{UNREAD}: {error}")
                    self.judged[claim.id] = unread
                    return unread
                said = f"claim '{shorten(claim.id)}': {error}"
                said = self.paper.unquotable.get(self.paper.table[claim.id], said)
                raise InputError(f"{self.paper.name}: {said}") from None
        found = self.judged[claim.id]
        if found is None:
            raise InputError("its intermediates lead back to itself")
        return found

    def _with_restored(self, claim: Claim) -> Judgement:
        if claim.restored is None:
            return self._under_each_model(claim, claim.printed)
        try:
            found = self._under_each_model(claim, claim.printed)
        except InputError:
            # A damaged copy need not even be a formula.
            found = Judgement("refuted", None, "the copy cannot be read")
        if found.holds:
            return found
        restored = self._under_each_model(
            claim.model_copy(update={"printed": claim.restored, "restored": claim.printed}),
            claim.restored,
        )
        if not restored.holds:
            return replace(restored, detail=f"the restored reading fails too: {restored.detail}")
        detail = f"restored as {claim.restored}: {restored.detail}"
        return replace(restored, verdict="copy-differs", detail=detail)

    def _reading(self, claim: Claim, model: str | None) -> Reading:
        """A claim's reading, shared by the cells of a table that differ only in their numbers."""
        beside = self.paper.places[claim.id].beside if claim.id in self.paper.places else ()
        if not (claim.quantity and Printed.read(claim.printed)):
            return Reading(self.paper, claim, model, beside)
        texts = [value for key, value in vars(claim).items() if key not in _OF_ONE_CELL]
        inputs = [(name, type(value), could_count(value)) for name, value in claim.at.items()]
        key = repr((self.paper.table[claim.id], model, texts, inputs))
        if key not in self.readings:
            self.readings[key] = Reading(self.paper, claim, model, beside)
        return self.readings[key].for_cell(claim)

    def _under_each_model(self, claim: Claim, printed: str) -> Judgement:
        found = []
        for model in claim.model or (None,):
            reading = self._reading(claim, model)
            reading.refuse_clashes()
            sides: list[sp.Expr] = []
            try:
                judged = self._judge(reading, printed, sides)
            except (NotComputable, CheckFailed) as error:
                judged = Judgement("undecided", None, str(error))
            found.append(_described(judged, reading, sides))
        weakest = min(found, key=lambda j: (VERDICTS.index(j.verdict), j.detail == "proved equal"))
        if len(found) > 1 and weakest.holds:
            return replace(
                weakest, computed=None, detail=f"{weakest.detail}, under {', '.join(claim.model)}"
            )
        return weakest

    def _judge(self, reading: Reading, text: str, sides: list[sp.Expr]) -> Judgement:
        """Judge a text as a number or a formula. ``sides`` collects the expressions read."""
        try:
            return self._judge_finite(reading, text, sides)
        except (Diverges, NotComputable) as error:
            if not (isinstance(error, Diverges) or _is_infinite(reading, error)):
                raise
            sides.clear()
            if not (Printed.read(text) and is_one_moment(reading)):
                raise NotComputable(str(error)) from None
            return Judgement("refuted", None, f"printed {shorten(text)}, but {error}")

    def _judge_finite(self, reading: Reading, text: str, sides: list[sp.Expr]) -> Judgement:
        claim, printed = reading.claim, Printed.read(text)
        if printed and claim.quantity:
            sides.append(quantity := reading.expression(claim.quantity))
            reading.refuse_clashes()
            open_inputs = reading.needed(quantity) - set(claim.at)
            # A bare whole number, such as the 1 in "C1 = 1", may be a formula.
            if not open_inputs or claim.at or not text.strip().lstrip("-").isdecimal():
                if reading.has_any_table and "q" in names_in(reading.bodies(quantity)):
                    raise InputError(
                        'a number needs a life table; define "q(x)", "l(x)" or "mu(x)"'
                    )
                number = Number(reading, self.studies, quantity, max(printed.digits + 8, 20))
                cells = self.cells[self.paper.table[claim.id]]
                number.witness = printed if cells > _LARGE_TABLE else None
                found = judge_number(number, printed, self._intermediates(claim), cells)
                return replace(found, search=partial(slip_search.for_number, number, printed))
        claimed = links(reading, text)
        sides[:] = [side for left, _, right in claimed for side in (left, right)]
        reading.refuse_clashes()
        of_a_study = reading.figures or any(
            ".cashflow" in k for k in names_in(reading.bodies(*sides))
        )
        free = sorted(reading.needed(*sides) - set(claim.at))
        if of_a_study and free and not reading.figures:
            raise NotComputable(f"a study's cash flows need a value in at for {', '.join(free)}")
        if of_a_study or not (free or reading.indexed):
            return judge_comparison(reading, self.studies, text)
        # No slip of the pen accounts for a letter that has no place in the model.
        # Nor can there be one within the sums that a life symbol is written out as.
        is_sought = not strays(reading, sides) and not kinds_in([text], reading.texts) & {"life"}
        search = partial(slip_search.for_formula, reading, text) if is_sought else None
        judged = judge_formula(reading, text)
        return replace(judged, search=search) if judged.computed is not None else judged

    def _intermediates(self, claim: Claim) -> dict[str, str]:
        """The printed numbers from which this one was worked out, if they hold themselves."""
        found = {}
        for source in claim.intermediates.values():
            if source not in self.claims:
                raise InputError(f"no claim '{shorten(source)}'{suggestion(source, self.claims)}")
            if self.judgement(self.claims[source]).holds:
                found[source] = self.claims[source].printed
        return found


def _described(judged: Judgement, reading: Reading, sides: list[sp.Expr]) -> Judgement:
    """The judgement with how the claim was read. No ``sides`` means that a derivation failed."""
    if not sides:
        return judged
    if (key := ("cautions", *sides, judged.holds)) not in reading.memory:
        reading.memory[key] = tuple(cautions(reading, sides, judged.holds))
    return replace(
        judged,
        read_as=tuple(reading.read_as.values()),
        letters=letters_taken(reading, sides),
        cautions=(*reading.memory[key], *judged.cautions),
        kind="recomputed" if reading.consults_model(*sides) else "internal",
    )


def _search_words(search: Search) -> Iterator[str]:
    if search.tried:
        outcome = "" if search.causes else ", and none accounts for it"
        yield f"{search.tried:,} slips and pairs of slips were tried{outcome}"
    if not search.complete:
        yield "the search for slips was cut short"
