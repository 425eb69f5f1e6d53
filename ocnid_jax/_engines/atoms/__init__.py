"""Discrete components: their masses on one table of atoms, and both ways to draw from it."""
