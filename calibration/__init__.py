"""Measures how often chfdm's intervals cover the truth. docs/calibration.md gives the method."""
