"""`Ordered` and `Ranking`."""
