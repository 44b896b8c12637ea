"""HTML tables, by which results show themselves in Jupyter. Every layer may import this module."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from .errors import shorten

# Jupyter typesets whatever stands between dollar signs, except under these classes.
_VERBATIM = "tex2jax_ignore mathjax_ignore"


def _text(value: object) -> str:
    import html

    if isinstance(value, Mapping):
        value = "; ".join(f"{key}: {item}" for key, item in value.items())
    shown = f"{value:.6g}" if isinstance(value, float) else "" if value is None else value
    return html.escape(shorten(shown, 2_000))


def table(
    caption: str,
    headings: Sequence[str],
    rows: Iterable[Sequence[object]],
    flush_right: Collection[int] = (),
    notes: Iterable[str] = (),
) -> str:
    """A table under its caption, with notes below. All text is escaped."""

    def line(tag: str, cells: Sequence[object]) -> str:
        sides = ("right" if k in flush_right else "left" for k in range(len(cells)))
        listed = (
            f'<{tag} style="text-align: {side}">{_text(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(listed)}</tr>"

    head = f"<thead>{line('th', headings)}</thead>" * bool(headings)
    body = "\n".join(line("td", cells) for cells in rows)
    return "\n".join(
        [
            f'<div class="{_VERBATIM}"><p><strong>{_text(caption)}</strong></p>',
            f'<table style="margin-left: 0">{head}<tbody>{body}</tbody></table>' * bool(body),
            *(f"<p><small>{_text(note)}</small></p>" for note in notes),
            "</div>",
        ]
    )


def attributes(thing: object, names: str) -> str:
    """A table of those of the named attributes that have a value."""
    found = ((name, getattr(thing, name)) for name in names.split())
    rows = [(name, x) for name, x in found if not (x is None or (isinstance(x, str) and not x))]
    return table(type(thing).__name__, (), rows)
