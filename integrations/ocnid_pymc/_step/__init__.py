"""`OrderedStep`: a model's conditional, and whole-block proposals from it."""
