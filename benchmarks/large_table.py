"""The check of a table of 10,000 cells, as a whole command."""

import math
import tempfile
from pathlib import Path

from timing import command, report

CLAIM = """[[table]]
id = "bonds"
quantity = "E[v(t)]"
at = { mu = 0.05 }
rows = "t"
columns = "sigma"
file = "cells.txt"
"""

if __name__ == "__main__":
    sigmas = [k / 1_000 for k in range(1, 101)]
    lines = [["t", *map(str, sigmas)]]
    lines += [
        [str(t), *(f"{math.exp(t * (sigma**2 / 2 - 0.05)):.6f}" for sigma in sigmas)]
        for t in range(1, 101)
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cells.txt").write_text("\n".join(map(" ".join, lines)))
        (path := Path(folder, "claims.toml")).write_text(CLAIM)
        report("check of 10,000 cells", command("check", str(path), repeats=1), 15)
