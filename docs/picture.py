"""Draw the README's derivation.png: python docs/picture.py. It needs pdflatex and Poppler."""

import re
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

import annuitas

MODEL = "dr = a*(b - r)*dt + sigma*dW; r(0) = r0"
DOTS_PER_POINT = 2

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        pdf = Path(folder) / "bond.pdf"
        annuitas.derive("E[v(t)]", MODEL).write(pdf)
        words = subprocess.check_output(["pdftotext", "-l", "1", "-bbox", pdf, "-"], text=True)
        drawing = ["pdftoppm", "-singlefile", "-gray", "-r", str(72 * DOTS_PER_POINT)]
        subprocess.run([*drawing, pdf, pdf.with_suffix("")], check=True)
        # From the proposition to the end of its proof.
        top, bottom = (
            DOTS_PER_POINT * (float(re.search(rf'yMin="([\d.]+)"[^>]*>{word}', words)[1]) - 4)
            for word in ("Proposition", "Evidence")
        )
        with Image.open(pdf.with_suffix(".pgm")) as page:
            part = page.crop((0, top, page.width, bottom))
    inked = part.crop(ImageOps.invert(part).getbbox())
    ImageOps.expand(inked, 24, "white").save(Path(__file__).with_name("derivation.png"))
