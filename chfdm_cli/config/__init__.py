"""Turns YAML into a problem, and into the settings of its experiments.

Each key is declared once, as a field in `schema.py`, `save.py` or `sections/`. `keys.py` says what
a declaration holds. A config is loaded in these steps, which `load.py` joins:

    decoding.py, document.py    from bytes to untyped entries that remember their lines (entry.py)
    overrides.py, ranges.py     --set and --vary, applied to the entries
    build.py                    from entries to a typed `Config`, by the declarations
"""
