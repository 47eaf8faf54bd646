"""General numerics: compiling, vectors, the basis, filters and prediction."""
