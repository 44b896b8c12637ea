"""Write discrepancies.md from a check of the bundled papers: python docs/discrepancies.py"""

from pathlib import Path

import annuitas
from annuitas.documents import audits, markdown
from annuitas.documents.elements import Document, Heading, Paragraph, Verbatim


def page(report: annuitas.Report) -> str:
    opening = [
        "What ",
        Verbatim("annuitas check"),
        " finds in the bundled papers, as written by ",
        Verbatim("python docs/discrepancies.py"),
        ". Some discrepancies may be damage to the copies, and not in the originals. ",
        Verbatim("annuitas check --all"),
        " lists every claim, and what is not checked.",
    ]
    papers = [
        Paragraph([Verbatim(p.name), f": {p.title}. {p.source}".strip()]) for p in report.papers
    ]
    elements = [Paragraph(opening), *audits.summary(report), Heading("The papers"), *papers]
    return markdown.render(Document("Discrepancies in the papers", elements), {})


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(annuitas.check(processes=None)), "utf-8")
