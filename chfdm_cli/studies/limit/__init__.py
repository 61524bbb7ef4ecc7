"""The equation's own means and densities, by multilevel Monte Carlo with extrapolation."""
