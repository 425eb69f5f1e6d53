"""Partial orders: as the user gives them, and as the algorithms need them.

Start with `order.py`, the public `Order`, which `text.py` reads and `writing.py` prints. `poset.py`
holds it on sites. `downsets.py` finds its recursion, and `steps.py` makes that a table.
"""
