"""Individual state spaces and the operators that move functions and mass across them."""
