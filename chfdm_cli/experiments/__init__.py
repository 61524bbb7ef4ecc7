"""One file for each line of `registry.py`: its `Experiment`, and its Python function.

`ladders.py` and `multilevel.py` hold what several of them share.
"""
