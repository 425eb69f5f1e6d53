"""Proposals for smooth conditionals, which are read from the gradient of the model's logp."""
