"""Rankings: their data, their likelihood, and each item's probability of each rank."""
