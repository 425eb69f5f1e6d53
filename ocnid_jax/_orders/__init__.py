"""Partial orders and their text, with no JAX."""
