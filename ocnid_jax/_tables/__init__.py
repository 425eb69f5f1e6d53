"""Users' lists, arrays and data frames, however they were typed, saved and parsed.

Start with `read_table` in `table.py`. It gets a frame's columns through `frames.py`, and holds
their values as the `Cells` of `cells.py`. `labels.py` says when two cells are the same label.
"""
