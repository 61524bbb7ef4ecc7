"""Turns a study into a result file, on threads or on a Dask cluster. It knows no mathematics.

`study.py` is what an experiment implements, and `run.py` is the loop that drives it:

1. `address` names the result's file, and `stored_samples` finds the samples that exist already.
2. `plan` lists the missing ones, and refuses a run that does not fit the machine.
3. `schedule` cuts them into `tasks`, which `threads` or `cluster` compute.
4. `checkpoints` stores each finished task at once, so that a killed run can resume.
5. `assemble` joins old and new samples, reduces them, and puts the file in place.

A user's scheme is arbitrary Python, so a hash cannot say whether it has changed. `replay` finds
that out before its samples are reused.
"""
