"""A call's components, order and batch, checked and ready for any method."""
