"""Coupling from the past (CFTP), with Gibbs updates.

A lower and an upper *path* start in the past and take the same updates. They have *coupled* if they
are close at time 0. A *schedule* says which starts to try, and how to sweep over the sites.

Start at `paper.py`, the published schedule; `tuned.py` is a faster one. `bracket.py` says when
paths are close, `job.py` wraps either schedule for the scheduler, and `run.py` runs it.
"""
