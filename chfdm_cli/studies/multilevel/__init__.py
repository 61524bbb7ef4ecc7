"""`expect` and `density --tolerance`: the equation's own answers, by multilevel Monte Carlo.

`estimators/multilevel/` derives the method. Here:

    quantity.py           what the search needs to know of a quantity of interest
    mean.py, density.py   the two quantities
    design.py             what the pilot chooses, whatever the tolerance
    level.py              one level's samples, as an ordinary study
    state.py              the estimate and its error, from so many samples of each level
    allocation.py         how many samples and levels an error needs
    search.py             adds them, round by round
    answer.py             the result
"""
