"""Steppers, and the noise that drives them. Arrays in, arrays out."""
