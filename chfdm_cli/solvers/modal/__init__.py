"""Steps that need transforms: the exponential scheme, the spectral Laplacian, and 2-D."""
