"""The compiled step on a plane."""
