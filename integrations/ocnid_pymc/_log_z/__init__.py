"""log Z: its graph, its operator and its Numba kernels."""
