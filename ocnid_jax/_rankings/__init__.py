"""Rankings: their data, their likelihood, and each item's probability of each rank.

Start with `data.py`. Its `RankData` is made in `reading/`, holds the `Rows` of `rows.py`, and gets
its log probability from `likelihood.py`; `arrays.py` does that for plain arrays of indices. Both
use `closed_forms.py` where they can, and the quadrature elsewhere. `ranks.py` stands alone.
"""
