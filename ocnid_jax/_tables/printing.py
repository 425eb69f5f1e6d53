"""Tables as plain text."""

from collections.abc import Sequence


def aligned(columns: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table, with its first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in columns]
    return [
        " ".join([label.ljust(widths[0] + 1), *map(str.rjust, cells, widths[1:])]).rstrip()
        for label, *cells in zip(*columns, strict=True)
    ]
