"""Check each claim of a paper."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import mpmath as mp

from ..errors import CheckFailed, InputError, NotComputable, shorten, suggestion
from . import slip_search
from .claims import Claim, Paper
from .comparisons import judge_comparison
from .formula_claims import judge_formula, links
from .number_claims import Number, judge_number
from .printed import Printed
from .reading import Reading
from .studies import Studies
from .verdicts import VERDICTS, Finding, Hint, Judgement, Search

_SEARCH_SECONDS = 20.0


class Audit:
    def __init__(self, paper: Paper) -> None:
        self.paper, self.studies = paper, Studies(paper)
        self.claims = {claim.id: claim for claim in paper.claims}
        self.cells = Counter(paper.table.values())
        self.judged: dict[str, Judgement | None] = {}

    def findings(self, ids: Iterable[str]) -> list[Finding]:
        """The claims of one table, which share the time allowed for the search for slips."""
        findings, seconds, hint = [], _SEARCH_SECONDS, Hint()
        for claim in (self.claims[name] for name in ids):
            found = self.judgement(claim)
            parts = [found.detail]
            if found.verdict == "refuted" and found.search and not claim.cause:
                start = time.monotonic()
                with mp.workdps(150):
                    search = found.search(seconds, hint)
                seconds -= time.monotonic() - start
                found = replace(found, causes=search.causes)
                hint = search.hint or hint
                parts += _search_words(search)
            if claim.note and found.holds:
                parts.append("its note acknowledges a discrepancy, yet it holds")
            findings.append(
                Finding(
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
                    self.paper.table[claim.id],
                    found.read_as,
                    found.displays,
                )
            )
        return findings

    def judgement(self, claim: Claim) -> Judgement:
        if claim.id not in self.judged:
            self.judged[claim.id] = None
            try:
                with mp.workdps(150):
                    self.judged[claim.id] = self._with_restored(claim)
            except InputError as error:
                raise InputError(
                    f"{self.paper.name}: claim '{shorten(claim.id)}': {error}"
                ) from None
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
            claim.model_copy(update={"printed": claim.restored}), claim.restored
        )
        if not restored.holds:
            return replace(restored, detail=f"the restored reading fails too: {restored.detail}")
        detail = f"restored as {claim.restored}: {restored.detail}"
        return replace(restored, verdict="copy-differs", detail=detail)

    def _under_each_model(self, claim: Claim, printed: str) -> Judgement:
        found = []
        for model in claim.model or (None,):
            reading = Reading(self.paper, claim, model)
            try:
                judged = self._judge(reading, printed)
            except (NotComputable, CheckFailed) as error:
                judged = Judgement("undecided", None, str(error))
            found.append(replace(judged, read_as=tuple(reading.read_as.values())))
        weakest = min(found, key=lambda j: (VERDICTS.index(j.verdict), j.detail == "proved equal"))
        if len(found) > 1 and weakest.holds:
            return replace(
                weakest, computed=None, detail=f"{weakest.detail}, under {', '.join(claim.model)}"
            )
        return weakest

    def _judge(self, reading: Reading, text: str) -> Judgement:
        claim, printed = reading.claim, Printed.read(text)
        if printed and claim.quantity:
            quantity = reading.expression(claim.quantity)
            open_inputs = reading.needed(quantity) - set(claim.at)
            # A bare whole number, such as the 1 in "C1 = 1", may be a formula.
            if not open_inputs or claim.at or not text.strip().lstrip("-").isdecimal():
                number = Number(reading, self.studies, quantity, max(printed.digits + 8, 20))
                cells = self.cells[self.paper.table[claim.id]]
                found = judge_number(number, printed, self._intermediates(claim), cells)
                return replace(found, search=partial(slip_search.for_number, number, printed))
        claimed = links(reading, text)
        sides = [side for left, _, right in claimed for side in (left, right)]
        if reading.figures or not (reading.needed(*sides) - set(claim.at) or claim.indexed):
            return judge_comparison(reading, self.studies, text)
        search = partial(slip_search.for_formula, reading, text)
        return replace(judge_formula(reading, text), search=search)

    def _intermediates(self, claim: Claim) -> dict[str, str]:
        """Only a printed number that holds in its own right may explain another."""
        found = {}
        for source in claim.intermediates.values():
            if source not in self.claims:
                raise InputError(f"no claim '{shorten(source)}'{suggestion(source, self.claims)}")
            if self.judgement(self.claims[source]).holds:
                found[source] = self.claims[source].printed
        return found


def _search_words(search: Search) -> Iterator[str]:
    if search.tried:
        outcome = "" if search.causes else ", and none accounts for it"
        yield f"{search.tried:,} slips and pairs of slips were tried{outcome}"
    if not search.complete:
        yield "the search for slips was cut short"
