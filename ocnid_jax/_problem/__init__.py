"""A call's components, order and batch, checked and ready for any method.

Start with `problem.py`, which defines `Problem`. `reading.py` makes one from the user's arguments,
`solving.py` runs a function on each problem of its batch, and `errors.py` turns faults into errors.
"""
