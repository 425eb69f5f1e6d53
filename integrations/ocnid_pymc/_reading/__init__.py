"""A `.dist()` and an order as graphs."""
