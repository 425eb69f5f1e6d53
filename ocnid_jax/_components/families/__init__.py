"""Families: laws on the line, behind the one interface that the algorithms use."""
