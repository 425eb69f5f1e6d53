"""Read a table of observations, and find its principal axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._masks import filled
from .._tables.frames import columns_of


class Observations(NamedTuple):
    """A table of numbers, with its columns' names if it has any."""

    values: np.ndarray
    """Observations by columns, in float64."""
    names: tuple[Any, ...] | None
    epsilons: np.ndarray
    """The machine epsilon of each column, as it was given."""

    @property
    def is_float32(self) -> bool:
        return bool(np.all(self.epsilons == np.finfo(np.float32).eps))

    def describe(self, columns: Sequence[int] | np.ndarray) -> str:
        """Words that name these columns in a message."""
        labels = [repr(self.names[i]) if self.names else str(i) for i in columns]
        more = f" and {len(labels) - 8} more" if len(labels) > 8 else ""
        return f"column{'s' * (len(labels) > 1)} {', '.join(labels[:8])}{more}"


class Basis(NamedTuple):
    """The data's mean, their principal axes as rows, and their columns' names."""

    mean: np.ndarray
    axes: np.ndarray
    names: tuple[Any, ...] | None


def _as_numbers(column: np.ndarray) -> np.ndarray | None:
    """The column as floats, or None if it is not numeric."""
    kind = column.dtype.kind
    if kind not in "biufO" or (kind == "O" and any(isinstance(v, str | bytes) for v in column)):
        return None
    try:
        return column if kind == "f" else column.astype(np.float64)
    except (TypeError, ValueError):
        return None


def _series_as_numbers(series: Any) -> np.ndarray | None:
    """A data frame's column as floats, with NaN for missing values; None if it is not numeric."""
    import narwhals

    if series.dtype == narwhals.Object:
        return _as_numbers(series.to_numpy())
    if not (series.dtype.is_numeric() or series.dtype == narwhals.Boolean):
        return None
    dtype = narwhals.Float32 if series.dtype == narwhals.Float32 else narwhals.Float64
    return series.cast(dtype).to_numpy()


def _read_columns(data: Any) -> tuple[tuple[Any, ...] | None, list[np.ndarray | None]]:
    """The columns' names, and their numbers; None for a column that holds something else."""
    if sparse.issparse(data):
        raise TypeError("data is a sparse matrix, and centring fills it in; pass data.toarray().")
    if frame := columns_of(data):
        return frame[0], list(map(_series_as_numbers, frame[1]))
    array = np.asarray(filled(data, np.nan))
    if array.ndim != 2:
        raise ValueError(
            f"data must be a dense table of observations by columns, not of shape {array.shape}."
        )
    return None, list(map(_as_numbers, array.T))


def read_table(data: Any) -> Observations:
    """An array or a data frame as `Observations`. It raises unless all are finite numbers."""
    names, columns = _read_columns(data)
    if not columns:
        raise ValueError("data has no columns.")
    numbers = [column for column in columns if column is not None]
    table = Observations(
        np.empty(0), names, np.array([np.finfo(x.dtype).eps for x in numbers], float)
    )
    if wrong := [i for i, column in enumerate(columns) if column is None]:
        raise TypeError(f"data is not numeric in {table.describe(wrong)}; drop or encode it.")
    values = np.stack(numbers, axis=1).astype(np.float64, copy=False)
    if len(wrong_columns := np.flatnonzero(~np.isfinite(values).all(0))):
        raise ValueError(f"data has NaN or infinite values in {table.describe(wrong_columns)}.")
    return table._replace(values=values)


def decompose(table: Observations, varies: np.ndarray) -> tuple[np.ndarray, Basis]:
    """The eigenvalues of the covariance over N, falling, and the axes that go with them.

    They are those of the columns that vary, and the axes are zero at the others.
    """
    mean = table.values.mean(0)
    # Singular values keep the small eigenvalues that forming the covariance would lose.
    triangle = np.linalg.qr((table.values - mean)[:, varies], mode="r")
    axes = np.zeros((len(triangle), len(mean)))
    _, singular, axes[:, varies] = np.linalg.svd(triangle)
    largest = np.take_along_axis(axes, np.abs(axes).argmax(1, keepdims=True), axis=1)
    # Below the rounding of the data themselves there is no variance to speak of.
    rounding = table.epsilons * np.abs(table.values).max(0)
    noise = (np.abs(axes) @ rounding) * np.sqrt(len(table.values))
    floor = np.maximum(noise, singular[0] * len(singular) * np.finfo(np.float64).eps)
    eigenvalues = np.where(singular > floor, singular, 0) ** 2 / len(table.values)
    return np.minimum.accumulate(eigenvalues), Basis(mean, axes * np.sign(largest), table.names)


def redundancy(table: Observations, eigenvalues: np.ndarray, basis: Basis) -> str:
    """Words that name the columns that are linearly dependent."""
    loadings = np.abs(basis.axes[eigenvalues == 0]).max(0, initial=0)
    return f"up to rounding, these are dependent: {table.describe(np.flatnonzero(loadings > 1e-4))}"
