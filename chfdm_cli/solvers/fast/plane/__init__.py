"""Explicit steps on a plane, compiled whole."""
