"""The probabilities and densities of hypotheses, for Bayes factors."""
