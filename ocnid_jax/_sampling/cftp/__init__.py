"""Coupling from the past."""
