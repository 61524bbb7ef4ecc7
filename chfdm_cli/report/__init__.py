"""Figures, tables and printed summaries. All are made from a stored result alone.

Each kind of result has its own file in `figures/` and in `tables/`, which is found by its name.
"""
