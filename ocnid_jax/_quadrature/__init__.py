"""The quadrature: Z, marginals, moments and derivatives of draws, for continuous components.

A *mesh* divides the line into *panels*, and each panel has the *nodes* of a Gauss rule. Start at
`densities.py` and `integrals.py`, the recursion on one mesh, and then `adaptive.py`, which refines
the mesh. `quick.py` is a fixed rule that small, easy problems try first. Most of the other modules
each compute one result from a mesh.
"""
