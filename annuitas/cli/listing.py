"""What ``annuitas list`` adds to the catalogue: symbols, default models and equations."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

from ..documents import terminal
from ..models.equations import named_texts

Sections = Mapping[str, Mapping[str, str]]
_WIDTH = 100
_PAST_FORCES = "phi1*({0}(t-1) - mu) + ... + phip*({0}(t-p) - mu) + "
_PAST_SHOCKS = " - theta1*eps(t-1) - ... - thetaq*eps(t-q)"
_IID = "eps(t) iid, with mean 0 and standard deviation sigma"
_ARCH = "eps(t) ~ Normal(0, sqrt(delta0 + delta1*abs(eps(t-1))))"


def _arma(p: bool, q: bool, of: str = "y") -> str:
    return f"{of}(t) = mu + {_PAST_FORCES.format(of) * p}eps(t){_PAST_SHOCKS * q}"


_ARIMA = ("w(t) is the d-th difference of y(t)", _arma(True, True, "w"))
_VASICEK = ("dr = speed*(mean - r)*dt + sigma*dW", "r(0) = initial_rate")
# The models that have no text of their own. A study's are written in its keys.
_EQUATIONS = {
    "iid": (_arma(False, False), _IID),
    "AR(p)": (_arma(True, False), _IID),
    "MA(q)": (_arma(False, True), _IID),
    "ARMA(p,q)": (_arma(True, True), _IID),
    "ARIMA(p,d,q)": (*_ARIMA, _IID),
    "arima": (*_ARIMA, "eps(t) ~ Normal(0, sigma)"),
    "ARCH": (_arma(False, False), _ARCH),
    "AR(p)-ARCH": (_arma(True, False), _ARCH),
    "arch": (*_ARIMA, _ARCH),
    "cir": ("dr = speed*(mean - r)*dt + sigma*sqrt(r)*dW", "r(0) = initial_rate"),
    "cir-discount": (
        "dv = (2*sigma2*(a + 1) - 2*sqrt(2*gamma*sigma2)*v)*dt + 2*sqrt(sigma2*v)*dW",
        "v(0) = u2",
    ),
    "constant": ("y(t) = force, or i(t) = rate",),
    "curve": ("v(t) = (1 + spot[t])^-t at each maturity, and log v(t) is linear between them",),
    "hull-white": ("dr = (theta(t) - speed*r)*dt + sigma*dW", "theta(t) makes E[v(t)] the curve"),
    "ornstein-uhlenbeck": _VASICEK,
    "scenarios": ("y(t) = forces[k][t], or i(t) = rates[k][t], with probability weights[k]",),
    "vasicek": _VASICEK,
    "wiener": ("dX = mean*dt + sigma*dW", "v(t) = exp(-X(t))"),
}


def _model(name: str) -> dict[str, Any]:
    lines = (line.partition("#")[0].strip() for line in named_texts().get(name, "").splitlines())
    return {"equations": list(filter(None, lines)) or list(_EQUATIONS.get(name, ()))}


def _derivation(name: str) -> dict[str, Any]:
    from ..symbolic.derivations.catalogue import DERIVATIONS

    entry = DERIVATIONS[name]
    return {"model": entry.model, "start": entry.start, "symbols": entry.symbols.split()}


def details(sections: Sections) -> dict[str, dict[str, dict[str, Any]]]:
    """More on each entry of the sections that have more."""
    about = {"derivations": _derivation, "models": _model}
    return {k: {name: about[k](name) for name in sections[k]} for k in sections if k in about}


def _lines(words: str, more: Mapping[str, Any]) -> list[str]:
    if "equations" in more:
        # The line on a named text ends with its statements, which get lines of their own here.
        return [words.removesuffix(f": {'; '.join(more['equations'])}"), *more["equations"]]
    if not more:
        return [words]
    start = f" from a {more['start']} start" if more["start"] else ""
    return [words, f"under {more['model']}{start}, in {' '.join(more['symbols'])}"]


def text(sections: Sections) -> str:
    """The catalogue's own listing, with the details under each entry."""
    more = details(sections)
    width = max((len(name) for entries in sections.values() for name in entries), default=0)
    indent = " " * (width + 6)

    def entry(title: str, name: str) -> str:
        first, *rest = _lines(sections[title][name], more.get(title, {}).get(name, {}))
        wrapper = textwrap.TextWrapper(_WIDTH, indent, indent + "  ", break_on_hyphens=False)
        return "\n".join([first, *map(wrapper.fill, rest)])

    return terminal.listing({k: {name: entry(k, name) for name in sections[k]} for k in sections})
