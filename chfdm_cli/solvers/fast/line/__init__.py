"""The compiled engine for a line: sweeps along the grid, or an explicit step on its modes."""
