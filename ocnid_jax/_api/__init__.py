"""The public functions and classes. Their docstrings are the reference manual.

Start with `sample.py` or `density.py`. Most calls have three parts: `read_problem` reads the
arguments, the work is done inside `computing`, and `result` hands the arrays back.
"""
