"""`OrderedStep`: a model's conditional, and two ways to propose a whole block from it."""
