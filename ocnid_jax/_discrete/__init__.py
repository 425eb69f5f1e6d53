"""Discrete components: a table of their masses, sums over it, and draws from it."""
