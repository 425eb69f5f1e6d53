"""A sweep's counts as Markdown."""

import collections
from collections.abc import Callable

from . import draws, log_z
from .families import REGIMES
from .run import Tally
from .verdicts import AGREED, REFUSED, RIGHT, UNJUDGED, WRONG

_WORDS = (RIGHT, AGREED, REFUSED, UNJUDGED, WRONG)


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _count(tally: Tally, chosen: Callable[..., bool]) -> collections.Counter[str]:
    found = collections.Counter[str]()
    for (kind, dtype, regime, route, word), count in tally.items():
        if chosen(kind, dtype, regime, route):
            found[word] += count
    return found


def _refused(tally: Tally, chosen: Callable[..., bool]) -> str:
    found = _count(tally, chosen)
    return f"{found[REFUSED] / found.total():.2%}" if found.total() else ""


def report(tally: Tally) -> str:
    kinds, dtypes, _, routes, _ = (list(dict.fromkeys(c)) for c in zip(*tally, strict=True))
    groups = {route: (route,) for route in routes}
    groups |= {"all values of log Z": tuple(log_z.ROUTES), "all draws": tuple(draws.ROUTES)}
    groups = {name: own for name, own in groups.items() if set(own) & set(routes)}
    lines = [_row("route", *_WORDS, "ordinary, refused"), "|---" * 7 + "|"]
    for name, own in (groups | {"all": tuple(routes)}).items():
        found = _count(tally, lambda *key, own=own: key[3] in own)
        share = _refused(tally, lambda *key, own=own: key[3] in own and key[2] == REGIMES[0])
        lines.append(_row(name, *(f"{found[word]:,}" for word in _WORDS), share))
    columns = [(dtype, regime) for dtype in dtypes for regime in REGIMES]
    lines += ["", _row("refused", "answers", *map(", ".join, columns))]
    lines.append("|---" * (2 + len(columns)) + "|")
    for kind in kinds:
        total = _count(tally, lambda *key, kind=kind: key[0] == kind).total()
        shares = (_refused(tally, lambda *key, own=(kind, *c): key[:3] == own) for c in columns)
        lines.append(_row(kind, f"{total:,}", *shares))
    return "\n".join(lines)
