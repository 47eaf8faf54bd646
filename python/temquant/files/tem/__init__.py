"""`.tem` files and codebooks."""
