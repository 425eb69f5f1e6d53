"""The direct sampler: rejection on a table."""
