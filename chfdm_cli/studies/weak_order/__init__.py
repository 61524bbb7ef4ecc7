"""`weak-order`: errors in the mean of an observable, between grids on one Brownian sheet."""
