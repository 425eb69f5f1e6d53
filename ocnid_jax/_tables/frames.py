"""Any data frame or series, through narwhals. It is imported late: most calls never need it."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def columns_of(data: Any) -> tuple[tuple[Any, ...], list[Any]] | None:
    """A frame's names and its narwhals series; None for anything else."""
    import narwhals

    if narwhals.dependencies.is_pandas_like_dataframe(data):
        # By position, since these frames allow two columns one name.
        columns = (data.iloc[:, i] for i in range(data.shape[1]))
        return tuple(data.columns), [narwhals.from_native(x, series_only=True) for x in columns]
    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        return tuple(frame.columns), list(frame.iter_columns())
    return None


def frame_of(columns: dict[str, Any], backend: str) -> Any:
    """A new frame of the library that `backend` names."""
    import narwhals

    return narwhals.from_dict(columns, backend=backend).to_native()  # type: ignore[arg-type]


def _as_series(data: Any) -> Any | None:
    import narwhals

    if narwhals.dependencies.is_pandas_like_dataframe(data):
        return None
    if type(data).__name__ == "Categorical" and hasattr(data, "ordered"):
        data = narwhals.dependencies.get_pandas().Series(data)
    series = narwhals.from_native(data, series_only=True, pass_through=True)
    return series if isinstance(series, narwhals.Series) else None


def series_entries(data: Any) -> Any | None:
    """A series as a list, or as an array if that keeps its numbers; None for anything else."""
    if (series := _as_series(data)) is None:
        return None
    is_numeric = series.dtype.is_integer() or series.dtype.is_float()
    return series.to_numpy() if is_numeric and not series.null_count() else series.to_list()


def categories_of(data: Any) -> tuple[Any, ...] | None:
    """The categories of an ordered categorical series, in order; None for anything else."""
    return getattr(getattr(_as_series(data), "dtype", None), "categories", None)


def index_of(data: Any) -> Sequence[Any] | None:
    """The names of a frame's or a series' rows, if it has any. 0, 1, 2 and so on are a range."""
    import narwhals

    kinds = narwhals.dependencies
    if not (kinds.is_pandas_like_dataframe(data) or kinds.is_pandas_like_series(data)):
        return None
    index, numbers = data.index, np.arange(len(data))
    is_counted = index.dtype == numbers.dtype and np.array_equal(index, numbers)
    return range(len(data)) if is_counted else index.tolist()


def axes_of(data: Any) -> list[list[Any] | None]:
    """The labels along each axis of a series, a frame or an xarray; no axes for anything else."""
    kind = type(data)
    if hasattr(kind, "indexes") and hasattr(kind, "dims"):
        return [data.indexes[dim].tolist() if dim in data.indexes else None for dim in data.dims]
    if hasattr(kind, "axes") and hasattr(kind, "iloc"):
        return [axis.tolist() for axis in data.axes]
    return [None, list(data.columns)] if hasattr(kind, "iter_columns") else []
