"""The quadrature: Z, marginals, moments and derivatives of draws."""
