"""`exit-time`: the law of the first step at which a condition on observables holds.

condition.py    what both methods share: the condition as a measure, and what is refused
reach.py        the values that an observable can take, which show if a condition can hold
direct.py       direct sampling: each path runs until it exits, or until T
law.py          the chance, the mean, the median and the rate, from those paths' exit times
splitting.py    adaptive multilevel splitting, for exits too rare for that
"""
