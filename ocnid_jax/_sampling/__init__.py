"""Exact draws of continuous components, by rejection or by coupling from the past."""
