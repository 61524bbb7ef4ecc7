"""Plots, tables and summaries of stored results."""
