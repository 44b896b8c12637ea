"""The format of a claims file."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ...errors import InputError, shorten, suggestion
from ...files import Access
from ...inputs.tables.toml_file import Real, Schema, Whole, read_toml, validated
from ...models.equations import is_file, text_of
from .tables import cells_of, unquotable
from .verdicts import Kind


class StandIn(Schema):
    """An input that only stands in for the authors' own. The tolerance is relative."""

    tolerance: Annotated[Real, Field(gt=0, lt=1)]
    reason: Annotated[str, Field(min_length=1)]


class Moments(Schema):
    """A paper's own E[v(t)], and E[v(s) v(t)] for s <= t, to value its studies with."""

    mean: str
    joint: str


class Cause(Schema):
    """Altered inputs or formulas that may explain a discrepancy."""

    name: str = "the stated cause"
    at: dict[str, Any] = Field(default_factory=dict)
    change: dict[str, Any] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)
    quantity: str | None = None
    printed: str | None = None
    moments: Moments | None = None
    discount: str | None = None


class Claim(Schema):
    """One printed number, formula or comparison, and what it is said to be."""

    id: Annotated[str, Field(min_length=1)]
    printed: str
    title: str | None = None
    quantity: str | None = None
    study: str | None = None
    change: dict[str, Any] = Field(default_factory=dict)
    model: tuple[str, ...] = ()
    start: str | None = None
    noise: str = "normal"
    order: Whole | None = None
    given: str | None = None
    domain: tuple[str, ...] = ()
    at: dict[str, Any] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)
    indexed: tuple[str, ...] = ()
    via: str | None = None
    intermediates: dict[str, str] = Field(default_factory=dict)
    standard_error: Annotated[Real, Field(ge=0)] | None = None
    samples: Annotated[Whole, Field(ge=2)] | None = None
    stand_in: StandIn | None = None
    restored: str | None = None
    note: str | None = None
    cause: tuple[Cause, ...] = ()
    remark: str | None = None
    kind: Kind | None = None

    @field_validator("model", "cause", "domain", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("at")
    @classmethod
    def _indices_are_exact(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Nobody rounds a time or a count for print."""
        return {
            name: int(value)
            if re.fullmatch(r"[a-zNT]\d?=-?[0-9]{1,9}", f"{name}={value}")
            else value
            for name, value in values.items()
        }

    @field_validator("printed", "restored", mode="before")
    @classmethod
    def _as_printed(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError("write it in quotes, since its digits are its precision")
        return value

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if bool(self.via) != bool(self.intermediates):
            raise ValueError("via and intermediates go together")
        if self.change and not self.study:
            raise ValueError("change alters a study, and none is named")
        if self.standard_error is not None and self.samples is not None:
            raise ValueError("give standard_error or samples, not both")
        return self

    def under(self, cause: Cause) -> dict[str, Any]:
        """Its inputs and definitions, as the cause alters them."""
        return {key: getattr(self, key) | getattr(cause, key) for key in ("at", "change", "where")}


class Omitted(Schema):
    """A printed number or a numbered result that cannot be a claim."""

    id: Annotated[str, Field(min_length=1)]
    reason: Annotated[str, Field(min_length=1)]


class _File(Schema):
    """The top-level keys of a claims file."""

    title: str = ""
    source: str = ""
    study: dict[str, dict[str, Any]] = Field(default_factory=dict)
    define: dict[str, str] = Field(default_factory=dict)
    claim: tuple[dict[str, Any], ...] = ()
    table: tuple[dict[str, Any], ...] = ()
    omitted: tuple[Omitted, ...] = ()


@dataclass(frozen=True)
class Place:
    """Where a manuscript prints a claim, and what reading it there found.

    ``problem`` says why it cannot be read. An equation that is given directly has no ``file``.
    ``beside`` has the other sides of its chain, whose letters mean the same.
    """

    file: str
    line: int
    problem: str = ""
    cautions: tuple[str, ...] = ()
    read_as: str = ""
    beside: tuple[str, ...] = ()


@dataclass(frozen=True)
class Draft:
    """A display of a manuscript that has no comment yet, and how it would be read."""

    id: str
    file: str
    line: int
    read_as: tuple[str, ...]


@dataclass(frozen=True)
class Paper:
    """A claims file, read and checked.

    ``table`` gives, for each claim, the id of its table, or its own. ``unquotable`` has what to say
    of a table whose file an error must not quote. A manuscript has ``places``, by the id of a claim
    or of what is omitted, and ``drafts``.
    """

    name: str
    title: str
    source: str
    path: Path
    studies: Mapping[str, Mapping[str, Any]]
    definitions: Mapping[str, str]
    claims: tuple[Claim, ...]
    table: Mapping[str, str]
    omitted: tuple[Omitted, ...] = ()
    files: tuple[str, ...] = ()
    access: Access = field(default_factory=lambda: Access(Path()), compare=False)
    unquotable: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, Place] = field(default_factory=dict)
    drafts: tuple[Draft, ...] = ()

    @property
    def folder(self) -> Path:
        return self.path.parent

    def __repr__(self) -> str:
        return f"<Paper {self.name}: {len(self.claims)} claim{'s' * (len(self.claims) != 1)}>"


def resolved_studies(studies: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """The studies, each filled in with the tables of the earlier one that it is ``like``."""
    found: dict[str, dict[str, Any]] = {}
    for name, tables in studies.items():
        like = str(tables.get("like", ""))
        if like and like not in found:
            raise InputError(f"study '{shorten(name)}': no earlier study '{shorten(like)}'")
        found[name] = {**found.get(like, {}), **{k: v for k, v in tables.items() if k != "like"}}
    return found


def bundled() -> dict[str, Path]:
    folder = Path(str(resources.files("annuitas.verify.papers")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(name: str | Path) -> Path:
    papers = bundled()
    if isinstance(name, str) and name in papers:
        return papers[name]
    if isinstance(name, str) and re.fullmatch(r"[\w-]{1,99}", name) and not Path(name).exists():
        raise InputError(f"no paper or file '{shorten(name)}'{suggestion(name, papers)}")
    return Path(name)


def model_text(model: str, folder: Path) -> str:
    """The model as it is named, or the text of its file, which is sought from the folder."""
    return str(text_of(str(folder / model), is_path=True)) if is_file(model) else model


def checked_claim(
    table: dict[str, Any], earlier: Collection[str], studies: Collection[str]
) -> Claim:
    label = f"claim '{shorten(table.get('id', len(earlier) + 1))}'"
    claim = validated(Claim, table, label)
    if claim.id in earlier:
        raise InputError(f"{label} appears twice")
    if claim.study is not None and claim.study not in studies:
        hint = suggestion(claim.study, studies)
        raise InputError(f"{label}: no study '{shorten(claim.study)}'{hint}")
    return claim


def read_paper(path: Path, confine: bool = False) -> Paper:
    """Read a claims file. With ``confine``, it may name no file outside its own folder."""
    content, access = read_toml(path), Access(path.parent, confine)
    try:
        file = validated(_File, content, "")
        studies = resolved_studies(file.study)
        groups = [(table.get("id"), [table]) for table in file.claim]
        with access.applied():
            for number, table in enumerate(file.table, 1):
                groups.append((table.get("id"), cells_of(table, number, file.table, path.parent)))
            said = {str(table["id"]): unquotable(table, path.parent) for table in file.table}
            private = {name: words for name, words in said.items() if words}
            claims: dict[str, Claim] = {}
            owners: dict[str, str] = {}
            models: dict[str, str] = {}
            for owner, table in ((owner, table) for owner, group in groups for table in group):
                try:
                    claim = checked_claim(table, claims, file.study)
                except InputError as error:
                    raise InputError(private.get(str(owner), error)) from None
                for name in set(claim.model) - set(models):
                    models[name] = model_text(name, path.parent)
                if any(map(is_file, claim.model)):
                    claim = claim.model_copy(update={"model": (*map(models.get, claim.model),)})
                claims[claim.id], owners[claim.id] = claim, str(owner)
        if not claims:
            raise InputError("there is no [[claim]] to check")
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return Paper(
        path.stem,
        file.title,
        file.source,
        path,
        studies,
        file.define,
        tuple(claims.values()),
        owners,
        file.omitted,
        (
            *(str(table["file"]) for table in file.table if "file" in table),
            *filter(is_file, sorted(models)),
        ),
        access,
        private,
    )
