"""Closed forms and Green functions. They call no solver."""
