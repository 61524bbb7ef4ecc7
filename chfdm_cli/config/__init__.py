"""Frozen configs, the YAML reader and expressions."""
