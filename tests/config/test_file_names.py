"""No key can change what an experiment stores and leave the name of its file alone.

Samples under one name are reused, so such a key would make chfdm serve wrong ones. The test walks
the declarations and the registry, so it covers a new key or experiment with no edit here.
"""

import random
import tempfile
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.config.keys import declared
from chfdm_cli.config.schema import DOTTED_KEYS, Config
from chfdm_cli.config.sections import SECTIONS
from chfdm_cli.config.sections.weak_order import WeakOrderSection
from chfdm_cli.studies.weak_order.study import WeakOrder

# `verify` has no keys of its own, and is too slow.
EXPERIMENTS = ["simulate", *SECTIONS]
# Where an experiment has several studies, or is slow by default: (its options, its settings).
WAYS = {
    "density": [({}, {}), ({"converge": True}, {}), ({}, {"density.tolerance": 0.5})],
    "expect": [({}, {"expect.tolerance": 0.5})],
}
REQUIRED = {name: key.examples[0] for name, key in declared(Config).items() if key.required}
TINY = REQUIRED | {"m": 4}
SHORT_LADDERS = {
    dotted: key.examples[0]
    for dotted, key in DOTTED_KEYS.items()
    if dotted.endswith((".space", ".time"))
}
# A random problem has other values of these. They need no further kernels to be compiled.
DRAWN = ("n", "m", "T", "seed", "length", "kappa", "mobility")
TRIES = 12


def values_of(key):
    """None stands for the default."""
    return list(key.examples) if key.required else [None, *key.examples]


def ways(experiment):
    return [(experiment, *way) for way in WAYS.get(experiment, [({}, {})])]


def trials(dotted):
    """The (experiment, options, settings) to change a key in. The first must accept the key."""
    key, section = DOTTED_KEYS[dotted], dotted.partition(".")[0]
    if section in SECTIONS:
        is_on_plane = key.needs.get("dimension", 1) > 1  # where the later ways are slow
        return ways(section)[:1] if is_on_plane else ways(section)
    if section in ("save", "dimension", "vary"):  # the last two are slow, too
        experiments = ["simulate"]
    elif key.not_in_identity:  # so each study must see to it
        experiments = EXPERIMENTS
    else:
        experiments = ["simulate", random.Random(dotted).choice(list(SECTIONS))]
    return [ways(experiment)[0] for experiment in experiments]


def random_problem(experiment, attempt):
    """The keys share their problems, so that the runs at the defaults are made only once."""
    draw = random.Random(f"{experiment} {attempt}")
    names = list(DRAWN)
    if attempt:  # the experiment may need some of its own keys
        names += [name for name in DOTTED_KEYS if name.startswith(f"{experiment}.")]
    chosen = [name for name in names if draw.random() < 0.5 and DOTTED_KEYS[name].examples]
    return SHORT_LADDERS | {name: draw.choice(DOTTED_KEYS[name].examples) for name in chosen}


@cache
def stored_files(experiment, config, options):
    """By name, each file's sample count and arrays. The folder is new, so nothing is reused."""
    with tempfile.TemporaryDirectory() as folder:
        run = getattr(chfdm, experiment)
        run(config, output=folder, workers=1, progress=False, plot=False, **dict(options))
        results = map(chfdm.open_result, Path(folder).rglob("*.h5"))
        return {result.path.name: (result.samples, dict(result)) for result in results}


def accepted_runs(dotted, experiment, options, settings):
    """Each value of the key with its files, on the first random problem that accepts two."""
    key, refusal = DOTTED_KEYS[dotted], None
    for attempt in range(TRIES):
        problem = random_problem(experiment, attempt) | settings | dict(key.needs)
        runs = []
        for value in values_of(key):
            try:
                config = chfdm.load_config(TINY, problem | {dotted: value})
                runs.append((value, stored_files(experiment, config, tuple(options.items()))))
            except chfdm.InputError as error:
                refusal = error
        if len(runs) > 1:
            return runs, None
    return [], refusal


def differing_arrays(one, other):
    """Of two files with the same name. If one has more samples, it must begin with the other's."""
    (count, arrays), (other_count, other_arrays) = one, other
    differing = arrays.keys() ^ other_arrays.keys()
    for name in arrays.keys() & other_arrays.keys():
        ours, theirs = arrays[name], other_arrays[name]
        if count != other_count:
            if (ours.shape[:1], theirs.shape[:1]) != ((count,), (other_count,)):
                continue  # it is not by sample
            shared = min(count, other_count)
            ours, theirs = ours[:shared], theirs[:shared]
        if not np.array_equal(ours, theirs, equal_nan=ours.dtype.kind == "f"):
            differing.add(name)
    return sorted(differing)


def check_names(dotted):
    for index, (experiment, options, settings) in enumerate(trials(dotted)):
        runs, refusal = accepted_runs(dotted, experiment, options, settings)
        assert runs or index > 0, (
            f"{experiment} accepts no two values of {dotted}. Give its declaration other "
            f"`examples`, or the settings that it `needs`. The last refusal was: {refusal}"
        )
        for (value, files), (other_value, other_files) in combinations(runs, 2):
            for name in files.keys() & other_files.keys():
                differing = differing_arrays(files[name], other_files[name])
                assert not differing, (
                    f"{dotted} = {value!r} and {other_value!r} give different {differing} in "
                    f"files of the same name, {name}. Put the key into the identity."
                )


@pytest.mark.parametrize("dotted", DOTTED_KEYS)
def test_a_key_that_changes_the_samples_changes_the_name(dotted):
    key = DOTTED_KEYS[dotted]
    others = [value for value in key.examples if value != key.default]
    assert len(others) >= (2 if key.required else 1), (
        f"add to `examples` in the declaration of {dotted}: a value that is not its default, "
        "or two values if it is required"
    )
    check_names(dotted)


@pytest.fixture
def no_earlier_runs():
    stored_files.cache_clear()
    yield
    stored_files.cache_clear()


@pytest.mark.parametrize("dotted", ["kappa", "spectrum"])
def test_a_key_that_is_wrongly_left_out_is_caught(dotted, monkeypatch, no_earlier_runs):
    monkeypatch.setattr(DOTTED_KEYS[dotted], "not_in_identity", "it was thought not to matter")
    with pytest.raises(AssertionError, match="Put the key into the identity"):
        check_names(dotted)


def test_a_section_key_is_in_the_identity_unless_its_study_adds_it(monkeypatch, no_earlier_runs):
    monkeypatch.delattr(WeakOrder, "identity")  # so it forgets `of`
    with pytest.raises(AssertionError, match="Put the key into the identity"):
        check_names("weak_order.of")
    stored_files.cache_clear()
    monkeypatch.setattr(WeakOrderSection, "identified_by_study", ())
    check_names("weak_order.of")
