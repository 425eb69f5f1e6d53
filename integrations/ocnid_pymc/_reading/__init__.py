"""Reading a `.dist()` and an order, and building PyTensor graphs from them."""
