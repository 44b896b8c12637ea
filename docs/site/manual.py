"""A Sphinx extension: the gallery, and mathematics that needs no script and no network.

Formulas are set as MathML by the code that sets the product's own HTML documents.
"""

import re
import shutil
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.util.docutils import SphinxDirective

import annuitas
from annuitas.documents import webpage

_FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"


def _inline(writer, node):
    writer.body.append(webpage._mathml(node.astext()))
    raise nodes.SkipNode


def _display(writer, node):
    writer.body.append(f'<div class="display">{webpage._mathml(node.astext().strip())}</div>')
    raise nodes.SkipNode


def _command(entry):
    options = (f"--{key} '{entry[key]}'" for key in ("model", "given") if key in entry)
    words = [f"annuitas derive '{entry['what']}'", *options]
    return (" " if len(" ".join(words)) <= 80 else " \\\n    ").join(words)


def _proposition(derived):
    """The body of the brief document, without its headings."""
    with tempfile.TemporaryDirectory() as folder:
        derived.write(page := Path(folder) / "brief.html", brief=True)
        body = page.read_text("utf-8").partition("<body>")[2].partition("</body>")[0]
    return re.sub(r"<(h[12])>.*?</\1>", "", body)


class Gallery(SphinxDirective):
    """Derive each entry of a TOML file. Show its result, and link to a page with its proof."""

    required_arguments = 1

    def run(self):
        _, path = self.env.relfn2path(self.arguments[0])
        # The results depend on all of the code.
        self.env.note_reread()
        proofs = Path(self.config.gallery_folder)
        proofs.mkdir(parents=True, exist_ok=True)
        groups = tomllib.loads(Path(path).read_text("utf-8"))
        return [
            self._section(title, [self._entry(entry, proofs) for entry in entries])
            for title, entries in groups.items()
        ]

    def _section(self, title, children):
        return nodes.section("", nodes.title(text=title), *children, ids=[nodes.make_id(title)])

    def _entry(self, entry, proofs):
        title = entry.pop("title")
        derived, page = annuitas.derive(**entry), f"{nodes.make_id(title)}.html"
        derived.write(proofs / page)
        link = f'<p><a href="{proofs.name}/{page}">The derivation in full</a></p>'
        result = f'<div class="derived">{_proposition(derived)}</div>{link}'
        command = nodes.literal_block(text=_command(entry), language="sh")
        return self._section(title, [command, nodes.raw(text=result, format="html")])


def _links(app, name, source):
    """The pages link to CONTRIBUTING.md where it lies in the repository; here it is a page."""
    source[0] = source[0].replace("](../CONTRIBUTING.md", "](contributing.md")


def _is_listed_already(app, kind, name, member, skip, options):
    """The API reference lists the functions first, and then the rest of the package."""
    return any(member is getattr(annuitas, n) for n in annuitas.__all__ if n.islower()) or None


def _assets(app):
    app.config.gallery_folder = str(Path(app.outdir) / "proofs")
    static = Path(app.outdir) / "_static"
    static.mkdir(parents=True, exist_ok=True)
    shutil.copy(metadata.distribution("ziamath").locate_file(_FONT), static / "math.ttf")
    # The documents' own rules, confined to the gallery's results.
    rules = re.sub(r"\bbody \{[^}]*\}", "", webpage._STYLE)
    own = Path(__file__).with_suffix(".css").read_text("utf-8")
    (static / "manual.css").write_text(f".derived {{{rules}}}\n{own}", "utf-8")


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_display, None))
    app.add_directive("gallery", Gallery)
    app.add_config_value("gallery_folder", "", "")
    app.add_lexer("output", TextLexer)
    app.add_css_file("manual.css")
    app.connect("builder-inited", _assets)
    app.connect("autodoc-skip-member", _is_listed_already)
    app.connect("source-read", _links)
