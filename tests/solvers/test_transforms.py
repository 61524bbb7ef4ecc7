import itertools

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.problem.axis import Axis, Side
from chfdm_cli.problem.boundaries import BOUNDARIES as BOUNDARY_NAMED
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.sharing import thread_budget
from chfdm_cli.solvers.fast.line.engine import LineEngine
from chfdm_cli.solvers.general.engine import GeneralEngine
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.transforms.compiled import Transforms
from chfdm_cli.solvers.transforms.matrices import MOST_CELLS
from chfdm_cli.solvers.transforms.plans import quickest_plan
from tests.support import BOUNDARIES, SCHEMES, member


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_compiled_transforms_are_scipys(boundary, dimension):
    sizes = [*range(2, 36), 64, 67, 134, 200]
    if dimension == 1:
        sizes += [*range(36, 300), 1021, 1024, 4095, 4099]
    for n in sizes:
        grid = member(n=n, boundary=boundary, dimension=dimension).grid
        values = np.random.default_rng(n).normal(size=(19 if dimension == 1 else 2, *grid.shape))
        transforms = Transforms(grid)
        np.testing.assert_allclose(transforms.to_modes(values), to_modes(grid, values), atol=2e-14)
        np.testing.assert_allclose(
            transforms.from_modes(values), from_modes(grid, values), atol=2e-14
        )


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_step_on_the_modes_of_a_line_of_any_length(boundary):
    """Short lines are transformed by matrices, and longer ones by the FFT."""
    for n in [*range(2, MOST_CELLS + 3), 67]:
        config = member(n=n, m=2, T=1e-3, boundary=boundary, scheme="exponential", u0="cos(x) + x")
        samples = np.arange(16)
        normals = next(Sheet(config.problem, 0, config.grid).chunks(samples))
        compiled, general = (
            Stepper(config.problem, config.grid, samples, engine=engine).trace(normals)
            for engine in (LineEngine, GeneralEngine)
        )
        np.testing.assert_allclose(compiled, general, rtol=0, atol=1e-12)


def test_no_length_takes_more_than_a_few_times_n_log_n_operations():
    """A pass of radix r takes about r operations for each entry."""
    for size in [*range(2, 600), 4099, 65537]:
        plan = quickest_plan(size, inputs=size, outputs=size)
        transforms = 2 if len(plan.chirps) else 1
        assert transforms * plan.radices.prod() * plan.radices.sum() < 20 * size * np.log2(size)


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_axis_has_its_own_transform(dimension):
    """67 takes Bluestein's method, and 2 may leave a single unknown."""
    random = np.random.default_rng(dimension)
    for cells in itertools.product((2, 9, 20, 67), repeat=dimension):
        boundaries = random.choice(BOUNDARIES, dimension)
        sides = [Side(1.0, BOUNDARY_NAMED[name]) for name in boundaries]
        grid = Grid(tuple(map(Axis, cells, sides)), m=1, T=1.0)
        values = random.normal(size=(2, *grid.shape))
        given, transforms = values.copy(), Transforms(grid)
        for ours, scipys in ((transforms.to_modes, to_modes), (transforms.from_modes, from_modes)):
            np.testing.assert_allclose(ours(given), scipys(grid, values), atol=2e-14, rtol=0)
            assert np.array_equal(given, values)
        for spare in (values.copy(), np.asfortranarray(values)):
            overwritten = transforms.to_modes(spare, overwrite=True)
            np.testing.assert_allclose(overwritten, to_modes(grid, values), atol=2e-14, rtol=0)


@pytest.mark.parametrize("n", [18, 67])
@pytest.mark.parametrize("samples", [1, 16, 19])
def test_columns_are_transformed_like_rows(n, samples):
    grid = member(n=n).grid
    rows = np.random.default_rng(n).normal(size=(3, samples, *grid.shape))
    rows.flags.writeable = False
    columns = Transforms(grid).columns_from_modes(rows.swapaxes(1, 2))
    np.testing.assert_allclose(columns.swapaxes(1, 2), from_modes(grid, rows), atol=2e-14, rtol=0)


def test_threads_change_no_bit():
    grid = member(n=384, dimension=2).grid
    values = np.random.default_rng(0).normal(size=(1, *grid.shape))
    alone, token = Transforms(grid).to_modes(values), thread_budget.set(3)
    try:
        assert np.array_equal(Transforms(grid).to_modes(values), alone)
    finally:
        thread_budget.reset(token)


def two_step(u, kick, step):
    step.memory["count"] = step.memory.get("count", 0) + 1
    last, step.memory["last"] = step.memory.get("last", u), u
    return (u + last) / 2 + kick / step.memory["count"]


@pytest.mark.parametrize(
    "settings", [{}, {"dimension": 2}, {"dimension": 2, "n": 20, "noise": "conservative"}], ids=str
)
@pytest.mark.parametrize("scheme", [*SCHEMES, two_step])
def test_a_stepper_resumes_to_the_same_bits(scheme, settings):
    config = chfdm.simulate(member(**settings), scheme=scheme, samples=3).config
    sheet, lanes = Sheet(config.problem, 0, config.grid), np.arange(16)
    whole, first, second = (sheet.stepper(lanes) for _ in range(3))
    whole.advance(next(sheet.chunks(lanes)))
    first.advance(next(sheet.chunks(lanes, 5)))
    second.resume(5, first.solver_state())
    second.advance(next(sheet.chunks(lanes, start=5)))
    assert np.array_equal(second.state, whole.state)
