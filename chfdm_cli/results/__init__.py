"""Result types, their HDF5 layout and their provenance."""
