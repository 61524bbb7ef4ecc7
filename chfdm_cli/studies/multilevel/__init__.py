"""`expect` and `density --tolerance`: the equation's own answers, by multilevel Monte Carlo.

`estimators/multilevel/` derives the method. This folder drives it to a tolerance:

    quantity.py           what the search needs to know of a quantity of interest
    mean.py, density.py   the two quantities, each with its level estimator
    density_cells.py      the cells in y on which all levels tabulate a density
    design.py             what the pilot run chooses, whatever the tolerance
    level.py              one level's samples, as an ordinary study
    state.py              the estimate and its error, from so many samples of each level
    allocation.py         how many samples and levels an error needs
    search.py             adds them, round by round
    answer.py             the result
"""
