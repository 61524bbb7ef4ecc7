"""The vector type, elementary functions, compiled expressions and their cache."""
