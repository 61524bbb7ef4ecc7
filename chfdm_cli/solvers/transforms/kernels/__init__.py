"""The compiled part of the transforms."""
