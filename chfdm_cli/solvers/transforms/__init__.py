"""Compiled transforms between the values at the unknowns and the amplitudes of the modes."""
