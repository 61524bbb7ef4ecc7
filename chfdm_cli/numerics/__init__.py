"""The grid, the noise, the step and exact answers. Arrays in, arrays out."""
