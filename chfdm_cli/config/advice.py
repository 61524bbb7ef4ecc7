"""What to say of a key or a choice that is unknown: a misspelling, or something chfdm lacks."""

import difflib
from collections.abc import Collection, Mapping, Sequence

from chfdm_cli.config.entry import normal_key
from chfdm_cli.expressions.spelling import quoted

_OWN = "a scheme of your own, a NumPy function that you give with --scheme-from FILE.py:FUNCTION"
OWN_SCHEME_ADVICE = f"Any other can be {_OWN}"
OWN_TERM_ADVICE = f"You can write the term into {_OWN}"
NO_NOISE_ADVICE = "For no noise, set `sigma: 0`"

# Keys that people look for at the top level and that are not there, by what to tell them.
ABSENT = {
    f"chfdm has no advection. {OWN_TERM_ADVICE}": "advection convection velocity flow",
    "chfdm has no adaptive step. For an answer to a given error, use --tolerance with `expect` "
    "or `density`": "adaptive adaptivity adaptive_step rtol atol",
    "chfdm's walls only hold a `wall_value`, or let nothing through": "contact_angle wetting",
    "chfdm has only uniform grids on boxes, set by `n` and `length`": "mesh geometry",
    "chfdm has no systems of equations: it solves for one field": "components fields species",
    "chfdm has no noise that is correlated in time": "correlation_time hurst",
    "chfdm has no temperature. Set the strength of the noise with `sigma`": "temperature",
    "chfdm does not use a GPU": "gpu device backend",
    "It is the option --workers, and no part of a config": "workers threads",
    "It is the option --output, and no part of a config": "output output_dir",
    "It belongs under `density` or `expect`": "tolerance budget",
    "It belongs under `save`": "times every",
}


def nearest(word: str, options: Collection[str]) -> str | None:
    """The option that `word` is likely to be a misspelling of."""
    # One wrong letter in four leaves a ratio of 0.75, but so does `duration` for `equation`.
    cutoff = 0.75 if len(word) <= 4 else 0.8
    matches = difflib.get_close_matches(word[:60], options, n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown_key(
    path: str, spelling: str, keys: Sequence[str], other_names: Mapping[str, Sequence[str]]
) -> str:
    """The message for a key that is not among the `keys` of the section at `path`."""
    advice = _advice(spelling, keys, other_names, is_top=not path)
    return (
        f"the key {quoted(path + spelling)} is unknown. {advice} "
        f"The keys here are {', '.join(keys)}."
    )


def _advice(
    spelling: str, keys: Sequence[str], other_names: Mapping[str, Sequence[str]], is_top: bool
) -> str:
    known = {normal_key(key): key for key in keys}
    key = normal_key(spelling)
    if key[:1].isdigit():
        return (
            "If it is part of a number, write decimals with a point and thousands without a comma."
        )
    if ":" in key:
        return "Put a space after the colon."
    if "?" in key:
        return (
            "A Greek letter may have been lost on saving: spell it out, or save the file as UTF-8."
        )
    if "." in key:
        return "In a file, indent a section's keys under its name."
    for ours, others in other_names.items():
        if ours in known and key in others:
            return f"Did you mean {known[ours]}?"
    for advice, absent in ABSENT.items():
        if is_top and key in absent.split():
            return f"{advice}."
    if is_top and (
        inner := [name for name in other_names if "." in name and key in other_names[name]]
    ):
        return f"Did you mean {' or '.join(inner)}? In a file, indent it under its section."
    if guess := nearest(key, known):
        return f"Did you mean {known[guess]}?"
    if is_top and key.isidentifier() and len(key) <= 60:
        return (
            "chfdm has no such setting. If it is a constant of your own, put it under "
            f"`parameters`, or write parameters.{spelling} in --set and --vary."
        )
    return "chfdm has no such setting."
