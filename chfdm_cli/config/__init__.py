"""Turns YAML into a problem, and into the settings of its experiments."""
