"""`verify`: each of the paper's claims as a measurement and a verdict.

`claims.py` lists the claims, and `rules.py` judges an interval against a threshold. Each *family*
of claims is measured by one study: strong-order and density, which `orders.py` reads, or a subclass
of `Evidence`. `verification.py` runs them, and stores the verdicts.

The claims concern only the paper's equation and scheme, so every grid here is a line.
"""
