"""Partial orders, as integers alone: no floats and no JAX."""
