"""Discrete components, which have kinds, routes and a judge of their own."""
