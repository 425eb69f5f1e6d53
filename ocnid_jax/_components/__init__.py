"""Components: the only layer that knows about distribution families.

A *component* is the law of one coordinate before the order is imposed. `readers` turn users'
distributions into `families`, and `OrderedComponents` holds all those of one problem.
"""
