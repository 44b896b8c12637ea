"""Write discrepancies.md from a check of the bundled papers: python docs/discrepancies.py"""

from pathlib import Path

import annuitas
from annuitas.documents import audits, markdown
from annuitas.documents.blocks import Code, Document, Heading, Paragraph
from annuitas.report import Report


def page(report: Report) -> str:
    opening = [
        "What ",
        Code("annuitas check"),
        " finds in the bundled papers, as written by ",
        Code("python docs/discrepancies.py"),
        ". Some discrepancies may be damage to the copies, and not in the originals. ",
        Code("annuitas check --all"),
        " lists every claim, and what is not checked.",
    ]
    papers = [Paragraph([Code(p.name), f": {p.title}. {p.source}".strip()]) for p in report.papers]
    blocks = [Paragraph(opening), *audits.summary(report), Heading("The papers"), *papers]
    return markdown.render(Document("Discrepancies in the papers", blocks), {})


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(annuitas.check(processes=None)), "utf-8")
