"""The compiled part of the planar engine."""
