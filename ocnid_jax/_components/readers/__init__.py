"""From the distributions that users pass to families."""
