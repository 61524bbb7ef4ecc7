"""The general engine: any scheme on any problem, in NumPy."""
