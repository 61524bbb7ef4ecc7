"""Each accelerator gives the general engine's answers on all that it lists, and takes no more."""

import dataclasses
import itertools

import numpy as np
import pytest

from chfdm_cli.problem.noises.white import White
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.general.engine import GeneralEngine
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import ACCELERATORS, Stepper, block_width, engine_for
from tests.support import BOUNDARIES, member

STEPS = 5
each_accelerator = pytest.mark.parametrize("accelerator", ACCELERATORS)


def random_settings(random, dimension, equation, boundary, noise, scheme):
    def number(low, high):
        return round(random.uniform(low, high), 6)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    def for_each_axis(first, draw):
        return [first, *(draw() for _ in range(dimension - 1))] if dimension > 1 else first

    def cells():
        return int(random.integers(2, 50))

    y = "y" if dimension > 1 else "x"
    settings = {
        "dimension": dimension,
        "equation": equation,
        "boundary": for_each_axis(boundary, lambda: one_of(*BOUNDARIES)),
        "noise": noise,
        "scheme": scheme,
        "laplacian": one_of("finite-difference", "spectral"),
        "n": for_each_axis(cells(), cells),
        "m": STEPS,
        "T": number(0.001, 0.01),
        "length": for_each_axis(number(3, 9), lambda: number(3, 9)),
        "kappa": number(0.3, 2),
        "mobility": number(0.5, 2),
        "u0": one_of(f"cos(x) - {y}/9", "randn()/4"),
        "sigma": one_of(
            "0",
            f"{number(0.01, 0.03)}*cos(u)",
            f"{number(0.01, 0.03)}*sin(u + x) + t + {y}/500",
        ),
    }
    a, b, c = number(0.2, 1), number(-0.5, 0.5), number(0.2, 1)
    drifts = [{"f": f"{a}*u^3 + {b}*u^2 - {c}*u + 0.1"}, {"potential": f"{a}*(u^2 - 1)^2/4"}]
    is_implicit = SCHEMES[scheme].implicit_share > 0
    # These need an implicit kernel's fallback, which is slow to compile. It never sees the noise,
    # so its variants for a noise on faces are left out.
    if not (is_implicit and noise == "conservative"):
        drifts += [{"f": f"{a}*u^3 - sin(u)"}, {"f": "u^3 - u", "cutoff": number(0.3, 0.6)}]
    settings.update(one_of(*drifts))
    if not is_implicit:
        settings["stabilisation"] = one_of(0, number(0.5, 3))
    return settings


def random_configs(accelerator):
    """One for each combination of the names that it supports. The boundary is that of x."""
    support, random = accelerator.support, np.random.default_rng(0)
    lists = (support.equations, support.boundaries, support.noises, support.schemes)
    for names in itertools.product(*map(sorted, lists)):
        for _ in range(100):
            config = member(**random_settings(random, support.dimension, *names))
            if accelerator.suits(config.problem, config.grid):
                break
        assert engine_for(config.problem, config.grid) is accelerator, names
        yield config


def paths(config, engine, shifts_noise, resumes_at):
    """Of two blocks that share one block's normals, with a change of stepper on the way."""
    problem, grid = config.problem, config.grid
    sheet, block = Sheet(problem, 0, grid), np.arange(block_width(grid, LANES))
    samples = np.tile(block, 2)
    normals = next(sheet.chunks(block))
    first, second = (
        Stepper(problem, grid, samples, initial=sheet.initial(samples, grid), engine=engine)
        for _ in range(2)
    )
    if shifts_noise:
        random = np.random.default_rng(1)
        direction = random.normal(size=(STEPS, np.prod(problem.noise.sheet_shape(grid))))
        amounts = random.normal(size=len(samples))
        first.shift_noise(direction, amounts)
        second.shift_noise(direction, amounts)
    first.advance(normals[:resumes_at])
    second.resume(resumes_at, first.solver_state())
    return np.concatenate([[first.state], second.trace(normals[resumes_at:])])


@each_accelerator
def test_it_matches_the_general_engine_on_random_problems(accelerator):
    random, terms_tried = np.random.default_rng(2), set()
    for config in random_configs(accelerator):
        how = {"shifts_noise": random.random() < 0.5, "resumes_at": int(random.integers(1, STEPS))}
        np.testing.assert_allclose(
            paths(config, accelerator, **how),
            paths(config, GeneralEngine, **how),
            rtol=0,
            atol=1e-9,
            equal_nan=False,
            err_msg=f"{how}\n{config.to_yaml()}",
        )
        terms_tried |= config.problem.given_terms
    assert terms_tried == accelerator.support.terms, "random_settings must try each term"


@dataclasses.dataclass(frozen=True)
class NewNoise(White):
    name = "new"


@dataclasses.dataclass(frozen=True)
class ProblemWithNewTerm(Problem):
    new_term: float = 0.0


@each_accelerator
def test_what_is_not_listed_goes_to_the_general_engine(accelerator):
    config = next(random_configs(accelerator))
    problem, grid = config.problem, config.grid

    def with_scheme(scheme):
        return dataclasses.replace(grid, method=dataclasses.replace(grid.method, scheme=scheme))

    unlisted = [SCHEMES[name] for name in SCHEMES.keys() - accelerator.support.schemes]
    renamed = dataclasses.replace(grid.method.scheme, name="new")
    impostor = dataclasses.replace(unlisted[0], name=grid.method.scheme.name)
    for scheme in unlisted:
        assert not accelerator.takes(problem, with_scheme(scheme)), scheme
    for scheme in (renamed, impostor):
        assert engine_for(problem, with_scheme(scheme)) is GeneralEngine, scheme

    assert engine_for(dataclasses.replace(problem, noise=NewNoise()), grid) is GeneralEngine

    fields = {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
    assert engine_for(ProblemWithNewTerm(**fields), grid) is accelerator
    assert engine_for(ProblemWithNewTerm(**fields, new_term=1.0), grid) is GeneralEngine
