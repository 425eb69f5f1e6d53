"""Exact draws of continuous components, by rejection or by coupling from the past (CFTP).

Start at `dispatch.draw`, which chooses between the two samplers, `direct/` and `cftp/`. Each
describes its work as a `Job`, which `scheduler.py` runs in chunks, on uniforms from `streams.py`.
Every draw then passes `checks.py`, and `pathwise.py` gives it its derivatives.
"""
