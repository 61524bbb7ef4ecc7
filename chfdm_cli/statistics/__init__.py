"""Intervals, slopes and density estimators. Arrays in, arrays out."""
