"""Parses, evaluates and differentiates expressions. It knows no equation."""
