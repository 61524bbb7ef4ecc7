"""Result files: HDF5 that netCDF readers and xarray open too. docs/results.md has the layout.

A study reduces its samples to `findings`. `writer` stores both, with their `provenance` and any
`additions` that a user made to the older file. `result` reads a file back.
"""
