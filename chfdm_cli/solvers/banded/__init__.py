"""Finite differences in one dimension, solved by compiled sweeps along the grid."""
