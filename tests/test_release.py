"""A program written against the release keeps working. tests/release/record.py recorded it.

Wording may change and keys may be added. Numbers agree within their stated errors, and formulas by
value. A wrong result of the release is listed in tests/release/corrected.toml, with the reason.
"""

import json
import math
import runpy
import shutil
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "release"
RECORD = runpy.run_path(str(FOLDER / "record.py"))
RELEASED = RECORD["recorded"]()
CORRECTED = tomllib.loads((FOLDER / "corrected.toml").read_text("utf-8"))["corrected"]


def has_error(item):
    return isinstance(item, list) and item[:1] == ["±"]


def differences(old, new, relative=1e-9, path=""):
    """The places where ``new`` does not keep what ``old`` gave. A null may gain a value."""
    if old is None:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key, item in old.items():
            if key in new:
                yield from differences(item, new[key], relative, f"{path}/{key}")
            else:
                yield f"{path}/{key}", item, "missing"
    elif has_error(old) and has_error(new):
        if not abs(old[1] - new[1]) <= old[2] + new[2] + 1e-11 * abs(old[1]):
            yield path, old, new
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, relative, f"{path}/{k}")
    elif type(old) is float and type(new) in (int, float):
        if not math.isclose(old, new, rel_tol=relative, abs_tol=1e-280):
            yield path, old, new
    elif old != new:
        yield path, old, new


def case(name):
    is_quick = any(fnmatchcase(name, pattern) for pattern in RECORD["ASKED"]["quick"])
    return pytest.param(name, marks=() if is_quick else pytest.mark.slow)


def breaks(name, old, new, relative=1e-9):
    excused = [path for entry in CORRECTED for path in entry["paths"].get(name, ())]
    return "\n".join(
        f"{path}: was {was}, is {now}"
        for path, was, now in differences(old, new, relative)
        if not any(fnmatchcase(path, pattern) for pattern in excused)
    )


@pytest.mark.parametrize("name", [case(name) for name in RECORD["CASES"]])
def test_as_released(name):
    if name.startswith("generate/"):
        tool = RECORD["TARGETS"][name.rpartition("/")[2]][2]
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    # An optimiser stops at a slightly different place on each processor.
    relative = 1e-3 if "command/fit" in name else 1e-9
    broken = breaks(name, RELEASED[name], RECORD["observe"](name), relative)
    assert not broken, broken


@pytest.mark.slow
@pytest.mark.xdist_group("papers")
def test_the_papers_keep_their_claims_and_verdicts(audit):
    released = json.loads(RECORD["PAPERS"].read_text("utf-8"))
    assert sum(map(len, released.values())) == 973
    broken = breaks("papers", released, RECORD["paper_verdicts"](audit.to_dict()))
    assert not broken, broken


def test_each_correction_has_a_reason_and_a_case():
    for entry in CORRECTED:
        assert entry["reason"]
        assert set(entry["paths"]) <= {*RELEASED, "papers"}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"a": 1}, {"b": 1}),
        ({"a": None}, {}),
        (["±", 1.0, 0.1], ["±", 1.3, 0.1]),
        (["±", 1.0, 0.1], None),
        ([1.0, 2.0], [1.0, 2.0, 3.0]),
        (1.0, 1.000001),
        (1.0, math.nan),
        (1.0, "refused"),
    ],
)
def test_the_comparison_sees_a_break(old, new):
    assert list(differences(old, new))
