"""The sweep's PyMC part: random small models, on each back end and after each kind of change."""
