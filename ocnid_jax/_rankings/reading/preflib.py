"""PrefLib's files of orders: soc, soi, toc and toi, in the format that it has had since 2022."""

import collections
import os
import re
from pathlib import Path
from typing import Any

from .events import Labelled
from .forms import read_orderings

_NUMBER = r"\s*\d+\s*"
_PLACE = rf"(?:{_NUMBER}|\s*\{{{_NUMBER}(?:,{_NUMBER})*\}}\s*)"
_ORDER = re.compile(rf"({_NUMBER}):({_PLACE}(?:,{_PLACE})*|\s*)")
_NAME = re.compile(r"ALTERNATIVE NAME (\d+)")


def read_preflib(path: str | os.PathLike[str], unlisted: Any) -> Labelled:
    """The data of `RankData.from_preflib`."""
    lines = list(enumerate(Path(path).read_text("utf-8-sig").split("\n"), 1))
    fields = (line[1:].partition(":") for _, line in lines if line.startswith("#"))
    header = {key.strip(): value.strip() for key, _, value in fields}
    if (kind := header.get("DATA TYPE", "").lower()) not in ("soc", "soi", "toc", "toi"):
        raise ValueError(
            f"{path} has {f'the data type {kind!r}' if kind else 'no line # DATA TYPE'}. Only soc, "
            "soi, toc and toi files are read, in the format that PrefLib has had since 2022."
        )
    names = {int(found[1]): name for key, name in header.items() if (found := _NAME.fullmatch(key))}
    if twice := [name for name, n in collections.Counter(names.values()).items() if n > 1]:
        raise ValueError(f"{path} has several items named {twice[0]!r}. Rename them in the file.")
    orderings, counts = [], []
    for number, line in lines:
        if not line.strip() or line.startswith("#"):
            continue
        if not (found := _ORDER.fullmatch(line)):
            raise ValueError(f"Line {number} of {path} is not an order such as '3: 2,{{1,4}},3'.")
        ties = [list(map(int, re.findall(r"\d+", x))) for x in re.findall(r"\{.*?\}|\d+", found[2])]
        if unknown := {x for tie in ties for x in tie} - names.keys():
            raise ValueError(f"Line {number} of {path} has {min(unknown)}, which has no name.")
        if kind.endswith("c") and sum(map(len, ties)) < len(names):
            raise ValueError(f"Line {number} of {path} leaves an item out, which {kind} forbids.")
        orderings.append([tuple(map(names.__getitem__, tie)) for tie in ties])
        counts.append(int(found[1]))
    for key, actual in (("NUMBER ALTERNATIVES", len(names)), ("NUMBER VOTERS", sum(counts))):
        if header.get(key, str(actual)) != str(actual):
            raise ValueError(
                f"{path} has {key}: {header[key]}, but its lines give {actual}. It may have been "
                "cut short. If you left some out on purpose, correct that number."
            )
    return read_orderings(
        orderings, [names[i] for i in sorted(names)], None, counts, unlisted, True
    )
