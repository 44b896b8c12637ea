"""Attack the certificates of generated code with a search that shares nothing with the screen.

    python benchmarks/certificates.py [--points N] [NAME ...]

Each formula of formulas.toml is generated for NumPy. Python then reads the same text as mpmath
numbers, and an evolutionary search over the bits of the arguments maximises the code's true error.
The exit status is 1 if a certificate is false, or a formula is refused.
"""

import argparse
import math
import re
import struct
import sys
import time
import tomllib
from pathlib import Path
from random import Random

import mpmath as mp

import annuitas

NAMES = ("exp", "log", "sqrt", "sin", "cos", "sinh", "tanh", "erf", "pi")
FUNCTIONS = {name: getattr(mp, name) for name in NAMES}
FUNCTIONS |= {"Phi": mp.ncdf, "uppergamma": mp.gammainc, "min": min, "max": max, "abs": abs}
# Points at which earlier certificates were false.
KNOWN = {
    "convexity": [1e-8, 0.1, 1],
    "nelson_siegel": [30, 1e-25],
    "quad2p": [0.1, 987654.321, 1e-15],
    "gompertz_survival": [2e-6, 1.134, 94, 45],
    "alpha": [1e-170, 12],
    "logq": [1 - 1e-15],
}


def in_mpmath(text, names):
    exact = re.sub(r"(?<![\w.])[0-9][0-9.]*(e-?[0-9]+)?", r"mpf('\g<0>')", text).replace("^", "**")
    return eval(f"lambda {', '.join(names)}: {exact}", FUNCTIONS | {"mpf": mp.mpf})


def right_value(function, point, box, depth):
    """At a precision that grows with ``depth``; where it is 0/0, a little way inside the domain."""
    spread = sum(abs(math.log10(abs(x))) for x in point if x)
    with mp.workdps(int(depth * (60 + 2 * spread))):
        for nudge in (0, mp.mpf(10) ** -int(30 + spread)):
            steps = (
                nudge * (k + 2) * (1 if x < high else -1)
                for k, (x, (_, high)) in enumerate(zip(point, box, strict=True))
            )
            try:
                with mp.extradps(int(6 * (30 + spread)) * bool(nudge)):
                    value = function(*(mp.mpf(x) + h for x, h in zip(point, steps, strict=True)))
            except (ZeroDivisionError, OverflowError, ValueError):
                continue
            if isinstance(value, mp.mpf) and mp.isfinite(value):
                # What only the nudge made is a limit of 0, or a pole.
                return value if not nudge or abs(value) < 1e20 else None, bool(nudge)
    return None, False


def scale_near_zero(function, point, box, right):
    """The sum of |x df/dx| if, within 1% of the point, f changes sign or is far larger."""
    total, is_near = 0, not right
    for k, x in enumerate(point):
        if isinstance(x, float):
            moves = (
                [*point[:k], mp.mpf(x) * (1 + mp.mpf(h)), *point[k + 1 :]]
                for h in (-0.01, 0.01, 1e-30)
            )
            with mp.workdps(60):
                moves = [*moves]
            below, above, beside = (right_value(function, own, box, 3)[0] or right for own in moves)
            is_near |= below * above < 0 or 1e3 * abs(right) < min(abs(below), abs(above))
            total += abs(beside - right) * 1e30
    return total * is_near


class Attack:
    def __init__(self, text, domain):
        start = time.process_time()
        self.code = annuitas.generate(text, domain=domain)
        self.seconds = time.process_time() - start
        stated, names = self.code.certificate.domain, self.code.arguments
        self.function, self.rng = in_mpmath(text, names), Random(7)
        kinds = [own["type"] for own in self.code.to_dict()["arguments"]]
        self.box, self.wholes = [stated[name] for name in names], [own == "int" for own in kinds]
        conditions = " ".join(stated["conditions"])
        self.floor = float(re.search(r"a result below (\S+)", conditions)[1])
        self.least = max(map(float, re.findall(r"(1e-[0-9]+) in size", conditions)), default=0)

    def error(self, point, depth=1):
        """The error as the certificate measures it. A large one is confirmed with more digits."""
        try:
            found = self.code(*point)
        except ValueError as refusal:
            if "domain needs" in str(refusal) or any(0 < abs(x) < self.least for x in point):
                return 0
            found = None
        right, is_limit = right_value(self.function, point, self.box, depth)
        if right is None or abs(right) > 1e250:
            return 0
        gap = math.inf if found is None else abs(found - right)
        size = max(abs(right), 1e-12 if is_limit and not found else self.floor)
        if gap > self.code.certificate.tolerance / 4 * size:
            if depth == 1:
                return self.error(point, 14 if all(not x or abs(x) > 1e-20 for x in point) else 3)
            if self.code.certificate.scaled and found is not None:
                size += scale_near_zero(self.function, point, self.box, right)
        return float(gap / size)

    def fitted(self, point):
        inside = (min(max(x, low), high) for x, (low, high) in zip(point, self.box, strict=True))
        own = (0.0 if abs(x) < 1e-300 else x for x in inside)
        return [round(x) if whole else float(x) for x, whole in zip(own, self.wholes, strict=True)]

    def fresh(self, low, high):
        rng = self.rng
        power = rng.choice((-1, 1)) * 10 ** (rng.uniform(-1, 1) * rng.choice((3, 20, 300)))
        return rng.choice([rng.uniform(low, high)] * 3 + [power, abs(power), low, high, 0, 1])

    def mutated(self, point):
        point, k, style = list(point), self.rng.randrange(len(point)), self.rng.random()
        if style < 0.15:
            point[k] = self.fresh(*self.box[k])
        elif style < 0.25:
            point[k] = self.rng.choice(point)
        else:
            (bits,) = struct.unpack("q", struct.pack("d", abs(point[k])))
            bits += self.rng.choice((-1, 1)) * int(2 ** self.rng.uniform(0, 58))
            (size,) = struct.unpack("d", struct.pack("q", min(max(bits, 0), 0x7FE << 52)))
            point[k] = math.copysign(size, point[k])
        return self.fitted(point)

    def worst(self, count, known):
        starts = ([self.fresh(*ends) for ends in self.box] for _ in range(count // 2))
        scored = [(self.error(own), own) for own in map(self.fitted, [*known, *starts])]
        for _ in range(count // 2):
            scored = sorted(scored, reverse=True)[:12]
            child = self.mutated(self.rng.choice(scored)[1])
            scored.append((self.error(child), child))
        return max(scored)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="formulas, or groups of them")
    parser.add_argument("--points", type=int, default=1_000)
    asked = parser.parse_args()
    groups = tomllib.loads(Path(__file__).with_name("formulas.toml").read_text("utf-8"))
    false = refused = 0
    seconds = []
    for group, formulas in groups.items():
        for name, (text, domain) in formulas.items():
            if asked.names and not {name, group} & {*asked.names}:
                continue
            try:
                attack = Attack(text, domain)
            except annuitas.CheckFailed as refusal:
                refused += 1
                print(f"{name:24} REFUSED: {refusal}", flush=True)
                continue
            error, point = attack.worst(asked.points, [KNOWN[name]] if name in KNOWN else [])
            false += (is_false := error > attack.code.certificate.tolerance)
            seconds.append(attack.seconds)
            limited = f"  from {attack.least:g}" * bool(attack.least)
            verdict = f"  FALSE at {point}" * is_false
            print(f"{name:24} {attack.seconds:4.1f} s  {error:7.1e}{limited}{verdict}", flush=True)
    print(
        f"{len(seconds)} written, {refused} refused, {false} false. To generate: median "
        f"{sorted(seconds)[len(seconds) // 2]:.1f} s, longest {max(seconds):.1f} s."
    )
    return bool(false or refused)


if __name__ == "__main__":
    sys.exit(main())
