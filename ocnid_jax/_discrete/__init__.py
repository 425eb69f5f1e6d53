"""Discrete components: a table of their masses, sums over it, and draws from it.

Start at `table.py`, and then `recursion.py`, which runs an order's steps on a table. `sums.py`
gives Z and the marginals from that. `draws.py` draws from it, or by CFTP in `coupling.py`.
`sizes.py` finds a table that is large enough.
"""
