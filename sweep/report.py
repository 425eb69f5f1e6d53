"""A sweep's counts as one Markdown table."""

import collections
from collections.abc import Mapping

from .families import REGIMES
from .run import Tally
from .verdicts import AGREED, REFUSED, RIGHT, UNJUDGED, WRONG

_WORDS = (RIGHT, AGREED, REFUSED, UNJUDGED, WRONG)
_Counts = collections.Counter[tuple[str, str]]
"""By regime and verdict."""


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _line(name: str, counts: _Counts) -> str:
    totals = (sum(counts[regime, word] for regime in REGIMES) for word in _WORDS)
    ordinary = sum(counts[REGIMES[0], word] for word in _WORDS)
    share = f"{counts[REGIMES[0], REFUSED] / ordinary:.2%}" if ordinary else ""
    return _row(name, *(f"{total:,}" for total in totals), share)


def report(tallies: Mapping[str, Tally]) -> str:
    """A table with a row for each route, then one for each mode, and the total."""
    routes, modes = (collections.defaultdict[str, _Counts](_Counts) for _ in range(2))
    for mode, tally in tallies.items():
        for (_, _, regime, route, word), count in tally.items():
            routes[f"`{route}`"][regime, word] += count
            modes[f"all, in the mode `{mode or 'default'}`"][regime, word] += count
    rows = {**dict(sorted(routes.items())), **modes, "**all**": sum(modes.values(), _Counts())}
    lines = [_row("route", *_WORDS, "ordinary problems refused"), "|---" * 7 + "|"]
    return "\n".join(lines + [_line(name, counts) for name, counts in rows.items()])
