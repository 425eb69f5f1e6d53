"""Proposals for change points and other discrete blocks, which are read from the logp's values."""
