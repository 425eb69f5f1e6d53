"""Laws on the line, as the engines need them."""
