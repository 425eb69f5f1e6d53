"""The direct sampler: rejection from a table of the cells that an ordered vector can lie in.

For a chain, read `table.py` and then `proposals.py`, which draws from the table. `cells.py` chooses
the cells, and `partial_orders.py` has the table and the proposals for any other order.
"""
