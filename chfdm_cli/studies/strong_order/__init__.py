"""`strong-order`: errors between grids that share one Brownian sheet."""
