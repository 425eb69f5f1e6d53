"""Components and their families. Higher layers name a family only for a special case.

A *component* is the law of one coordinate before the order is imposed. `readers` turn users'
distributions into `families`, and `OrderedComponents` holds all those of one problem.
"""
