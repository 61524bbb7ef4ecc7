"""The means to write compiled kernels that work on sixteen numbers at once. Start at lanes.py."""
