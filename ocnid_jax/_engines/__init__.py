"""Engines. Each solves one increasing problem, with the site as the first array axis."""
