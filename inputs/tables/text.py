"""Rows of cells from delimited or aligned text."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from ...errors import shorten
from .dates import is_date
from .reader import Reader
from .spelling import is_number, tidy
from .toml_file import decode

MAX_CELLS = 8_000_000
_QUOTED = re.compile(r'"[^"]*"')
_SPLITTERS = (re.compile(r"\S+(?: \S+)*"), re.compile(r'"[^"]*"|\S+'))
_Span = tuple[int, int]


def decoded(content: bytes, reader: Reader) -> str:
    if encoding := reader.wanted("encoding"):
        try:
            return content.decode(encoding).removeprefix("\ufeff")
        except (LookupError, UnicodeError):
            reader.fail(f"it cannot be read as '{shorten(encoding)}'")
    text = decode(content)
    if "\0" in text:
        reader.fail("it is not text, a workbook or Parquet")
    if not text.isascii() and len(text) == len(content):
        reader.note("it is not UTF-8, and is read as Windows-1252; the key encoding overrides this")
    return text.rstrip("\x1a")


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def separator_of(text: str) -> str:
    """The character between the cells; empty for aligned text, or for one column."""
    if hint := re.match(r'"?sep=(.)"?[\r\n]', text):
        return hint[1]
    lines = [_QUOTED.sub('""', line) for line in text[:200_000].splitlines()[:2_000]]
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    numeric = [line for line in lines if re.search("[0-9]", line)] or lines
    share = {mark: sum(mark in line for line in numeric) / max(len(numeric), 1) for mark in ";\t|,"}
    best = max(";\t|", key=share.__getitem__)
    if share[best] >= 0.5:
        return best
    headed = any("," in line and not all(map(_is_value, line.split())) for line in lines)
    if share[","] < 0.5 or not (headed or _is_value(lines[0])):
        return ""
    if sum(bool(re.search(r"[0-9] +[-(]?[0-9]", line)) for line in numeric) <= len(numeric) / 2:
        return ","
    by_commas, by_spaces = (
        sum(
            len(cell.strip())
            for line in numeric[:200]
            for cell in line.split(mark)
            if _is_value(cell)
        )
        for mark in (",", None)
    )
    return "" if by_spaces > by_commas else ","


def delimited(text: str, separator: str, reader: Reader) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in rows:
            spans = rows.line_num > start and [re.split("[\r\n]+", cell) for cell in cells]
            later = (line for parts in spans or () for line in parts[1:])
            if any(sum(map(is_number, line.split(separator))) > 1 for line in later):
                reader.fail(f"a quote opened on line {start} takes in the lines after it")
            is_hint = start == 1 and text.startswith(("sep=", '"sep='))
            yield start, [] if is_hint else [tidy(cell) for cell in cells]
            start = rows.line_num + 1
    except csv.Error as error:
        reader.fail(f"line {start}: {shorten(error)}")


def _columns(full: list[list[_Span]]) -> list[_Span]:
    """The stretch that each column covers, if the lines are aligned."""
    found = [(min(a for a, _ in c), max(b for _, b in c)) for c in zip(*full, strict=True)]
    return found if all(a[1] <= b[0] for a, b in itertools.pairwise(found)) else []


def _placed(cells: list[str], spans: list[_Span], columns: list[_Span]) -> list[str]:
    """The cells of a short line under their columns, with blanks between them."""
    places = [
        max(range(len(columns)), key=lambda k: min(b, columns[k][1]) - max(a, columns[k][0]))
        for a, b in spans
    ]
    if len(set(places)) < len(places):
        return cells
    by_place = dict(zip(places, cells, strict=True))
    return [by_place.get(k, "") for k in range(len(columns))]


def aligned(text: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of aligned text. Two spaces or more part cells, unless single ones part numbers."""
    lines = [line.expandtabs() for line in text.splitlines()]
    lines = ["" if re.fullmatch(r"[-=_+ ]{4,}", line) else line for line in lines]
    sample = [line for line in lines[:500] if sum(map(_is_value, line.split())) > 1]
    wide = [cell for line in sample for cell in _SPLITTERS[0].findall(line)]
    joined = any(re.search(r"[0-9][+%)]? [-(]?[0-9]", c) and not _is_value(c) for c in wide)
    splitter = _SPLITTERS[joined or len(wide) < 1.5 * len(sample)]
    counts = Counter(len(splitter.findall(line)) for line in sample)
    width = max(
        (n for n, times in counts.items() if times > len(sample) / 4),
        default=max(counts, default=1),
    )
    spans = [[found.span() for found in splitter.finditer(line)] for line in lines]
    columns = _columns([own for own in spans if len(own) == width > 1])
    for number, (line, own) in enumerate(zip(lines, spans, strict=True), 1):
        cells = [tidy(line[a:b].strip('"')) for a, b in own]
        is_prose = sum(map(_is_value, cells)) < len(cells) / 2 if len(cells) != width else False
        if is_prose and len(line.split()) == width:
            cells = line.split()
        elif line.startswith('"') and not columns:
            pass
        elif is_prose and len(phrases := _SPLITTERS[0].findall(line)) in (1, width):
            cells = phrases
        elif len(cells) < width and columns:
            cells = _placed(cells, own, columns)
        yield number, cells
