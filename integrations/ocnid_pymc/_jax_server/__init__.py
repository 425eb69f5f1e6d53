"""JAX, out of process."""
