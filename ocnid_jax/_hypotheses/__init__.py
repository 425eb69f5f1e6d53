"""The probabilities and densities of hypotheses, for Bayes factors.

A hypothesis's *mass* is its probability; or, if it has equalities, its density. `equalities.py`
gives the mass of one order. For several, start with `masses.py`, which has `events.py` write their
recursions and `probabilities.py` integrate them.
"""
