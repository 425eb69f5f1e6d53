"""Ranking data as people have it, read into rows of items and orders."""
