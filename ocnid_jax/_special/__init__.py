"""Special functions that keep their accuracy far into the tails."""
