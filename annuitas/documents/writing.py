"""Write a document in the format that its file's name asks for, whole or not at all."""

from __future__ import annotations

import io
import os
import re
import shutil
import subprocess
import tempfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import InputError, NotComputable, shorten
from ..files import check_destination, write_files
from . import latex, markdown, webpage
from .elements import Document, Plot

_PICTURES = {".tex": "pdf", ".pdf": "pdf", ".html": "svg", ".md": "png"}
_INSTALL = (
    "install TeX Live (on Debian: apt install texlive-latex-recommended; on macOS: MacTeX) or "
    "MiKTeX, or write .tex or .html"
)


def check_format(path: Path, fragment: bool = False, also: Collection[str] = ()) -> None:
    """Refuse a file that could not be written in its format, before the work is done."""
    check_destination(path)
    suffix = path.suffix.lower()
    if suffix not in (*_PICTURES, *also):
        endings = ", ".join([*_PICTURES, *also])
        raise InputError(f"cannot write '{shorten(path.name)}': the name must end in {endings}")
    if fragment and suffix != ".tex":
        raise InputError("a fragment is LaTeX; name a .tex file")
    if suffix == ".pdf" and not shutil.which("pdflatex"):
        raise InputError(f"a PDF needs pdflatex, which was not found; {_INSTALL}")


def _picture(plot: Plot, kind: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    style: Any = {"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 10}
    # With no date and a fixed salt, the same plot is the same bytes.
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}[kind]
    with matplotlib.rc_context({**style, "svg.hashsalt": "annuitas", "pdf.fonttype": 42}):
        figure, saved = Figure(figsize=(6.3, 2.6), layout="constrained"), io.BytesIO()
        axes = figure.subplots()
        axes.spines[["top", "right"]].set_visible(False)
        plot.draw(axes)
        figure.savefig(saved, format=kind, dpi=150, metadata=undated)
    return saved.getvalue()


def _compiled(source: str, pictures: dict[str, bytes]) -> bytes:
    """The PDF that pdflatex makes of the source, in a temporary folder."""
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "-no-shell-escape", "x.tex"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in {"x.tex": source.encode(), **pictures}.items():
            (folder / file).write_bytes(content)
        environment = {"SOURCE_DATE_EPOCH": "0", **os.environ}
        try:
            done = subprocess.run(
                command, cwd=name, capture_output=True, env=environment, timeout=300
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise NotComputable(f"pdflatex did not finish: {shorten(error)}") from None
        if not done.returncode and (folder / "x.pdf").exists():
            return (folder / "x.pdf").read_bytes()
        log = (folder / "x.log").read_text("latin-1") if (folder / "x.log").exists() else ""
    if missing := re.search(r"File `(\S+)' not found", log):
        raise InputError(f"pdflatex lacks {missing[1]}; {_INSTALL}")
    problem = re.search(r"^! (.*)", log, re.MULTILINE)
    raise NotComputable(f"pdflatex failed: {problem[1] if problem else 'it gave no reason'}")


def write_document(document: Document, path: Path, fragment: bool = False) -> None:
    """Render and write a document. The plots of a .tex or .md file are written beside it."""
    check_format(path, fragment)
    suffix = path.suffix.lower()
    stem, kind = re.sub(r"[^A-Za-z0-9]+", "-", path.stem), _PICTURES[suffix]
    # Names that TeX and Markdown take, and that no other report's plots have.
    stem = (
        stem if stem == path.stem else f"{stem}-{zlib.crc32(os.fsencode(path.stem)):x}".lstrip("-")
    )
    plots = {b.name: _picture(b, kind) for b in document.elements if isinstance(b, Plot)}
    names = {name: f"{stem}-{name}.{kind}" for name in plots}
    beside = {names[name]: content for name, content in plots.items()}
    if suffix == ".html":
        content, beside = webpage.render(document, plots).encode(), {}
    elif suffix == ".md":
        content = markdown.render(document, names).encode()
    elif suffix == ".tex":
        content = latex.render(document, names, fragment).encode()
    else:
        content, beside = _compiled(latex.render(document, names), beside), {}
    write_files({path: content, **{path.with_name(name): data for name, data in beside.items()}})
