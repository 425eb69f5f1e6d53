"""Any data frame or series, through narwhals. It is imported late: most calls never need it."""

from typing import Any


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


def series_as_list(data: Any) -> list[Any] | None:
    """None for anything but a series."""
    import narwhals

    series = narwhals.from_native(data, series_only=True, pass_through=True)
    return series.to_list() if isinstance(series, narwhals.Series) else None


def index_of(data: Any) -> list[Any] | None:
    """The names of a frame's or a series' rows, if it has any."""
    import narwhals

    kinds = narwhals.dependencies
    has_index = kinds.is_pandas_like_dataframe(data) or kinds.is_pandas_like_series(data)
    return data.index.tolist() if has_index else None


def axes_of(data: Any) -> list[list[Any] | None]:
    """The labels along each axis of a series, a frame or an xarray; no axes for anything else."""
    kind = type(data)
    if hasattr(kind, "indexes") and hasattr(kind, "dims"):
        return [data.indexes[dim].tolist() if dim in data.indexes else None for dim in data.dims]
    if hasattr(kind, "axes") and hasattr(kind, "iloc"):
        return [axis.tolist() for axis in data.axes]
    return [None, list(data.columns)] if hasattr(kind, "iter_columns") else []
