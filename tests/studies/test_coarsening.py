"""The structure factor and the domain size, and the figures and movies that show them."""

import numpy as np
import pytest
from PIL import Image

import chfdm_cli as chfdm
from chfdm_cli.problem.axis import Side
from chfdm_cli.problem.boundaries import BOUNDARIES as BY_NAME
from chfdm_cli.problem.grid import Domain, Grid
from chfdm_cli.report.figures.ensemble import ensemble_figure
from chfdm_cli.studies.coarsening import StructureFactor, growth_law, history_steps, wavenumbers
from tests.support import BOUNDARIES, invoke, member, refusal, z_limit


def plane(**settings):
    return chfdm.simulate(member(**{"dimension": 2, "samples": 2} | settings))


@pytest.mark.parametrize("n", [15, 16])
def test_the_structure_factor_is_the_shell_average_of_the_fourier_transform(n):
    result = plane(boundary="periodic", length=3, n=n, u0="0.3 + rand()", save__every=8)
    power = (np.abs(np.fft.fft2(result["u"]) * (3 / n) ** 2) ** 2 / 3**2).mean(axis=0)
    j = np.fft.fftfreq(n, 1 / n)
    shell, numbers = np.rint(np.hypot(*np.ix_(j, j))), np.arange(1, n // 2 + 1)
    expected = np.stack([power[:, shell == k].mean(axis=1) for k in numbers], axis=1)
    k = 2 * np.pi / 3 * numbers
    assert result["wavenumber"] == pytest.approx(k)
    assert result["structure_factor"] == pytest.approx(expected, rel=1e-9)
    assert result["domain_size"] == pytest.approx(2 * np.pi * expected.sum(1) / (expected @ k))
    assert result["history_structure_factor"][[0, -1]] == pytest.approx(expected[::2], rel=1e-9)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_domain_size_of_one_mode_is_its_wavelength(boundary):
    u0 = "sin(6*x)*sin(8*y)" if boundary == "dirichlet" else "0.2 + cos(6*x)*cos(8*y)"
    result = plane(boundary=boundary, n=32, m=1, T=1e-9, sigma=0, u0=u0, save__times=[0])
    assert result["domain_size"] == pytest.approx([2 * np.pi / 10])


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_independent_values_have_a_flat_structure_factor(boundary):
    result = plane(boundary=boundary, u0="randn()", m=1, T=1e-9, samples=400, save__times=[0])
    rows = result["sample_structure_factor"][:, 0]
    z = (result["structure_factor"][0] - (np.pi / 8) ** 2) / (rows.std(axis=0) / 20)
    assert np.abs(z).max() < z_limit(3 * len(z))


@pytest.mark.parametrize(
    ("n", "length"), [([6, 16], [1.3, 3]), ([12, 5, 8], [3, 1.1, 2.3]), ([8, 8, 8], [3, 3, 3])]
)
def test_rectangles_and_boxes_have_the_shells_of_their_longest_axis(n, length):
    result = plane(dimension=len(n), boundary="periodic", length=length, n=n, u0="rand()", m=1)
    u, volume = result["u"][:, -1], np.prod(length)
    amplitudes = np.fft.fftn(u, axes=range(1, u.ndim)) * volume / np.prod(n)
    power = (np.abs(amplitudes) ** 2 / volume).mean(axis=0)
    along = np.ix_(*(np.fft.fftfreq(count, L / count) for count, L in zip(n, length, strict=True)))
    shell, numbers = np.rint(3 * np.sqrt(sum(k**2 for k in along))), np.arange(1, max(n) // 2 + 1)
    assert result["wavenumber"] == pytest.approx(2 * np.pi / 3 * numbers)
    expected = [power[shell == number].mean() for number in numbers]
    assert result["structure_factor"][-1] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("n", "length", "u0"),
    [
        ([64, 2], [64, 2], "cos(pi*x/8)"),
        ([2, 64], [1e-3, 64], "cos(pi*y/8)"),
        ([16, 16, 32], [80, 80, 80], "cos(pi*x*3/40)*cos(pi*z/10)"),
    ],
)
def test_a_pattern_of_period_16_has_that_size_however_thin_the_domain(n, length, u0):
    still = {"m": 1, "T": 1e-20, "sigma": 0, "save__times": [0], "scheme": "semi-implicit"}
    result = plane(dimension=len(n), boundary="periodic", n=n, length=length, u0=u0, **still)
    assert result["domain_size"] == pytest.approx([16])


def test_every_grid_has_shells_and_none_is_empty():
    random = np.random.default_rng(0)
    for _ in range(200):
        count = random.integers(2, 4)
        lengths = 10 ** (random.uniform(-1, 1, count) * random.choice([0, 1, 20]))
        sides = tuple(Side(L, BY_NAME[random.choice(BOUNDARIES)]) for L in lengths)
        grid = Grid(Domain(sides).axes(tuple(random.integers(2, 7, count).tolist())), m=1, T=1)
        u = random.normal(size=(1, 1, *grid.node_shape))
        factor = StructureFactor(grid)(u, np.zeros((1, 1)))[0, 0]
        assert len(factor) == len(wavenumbers(grid)) > 0
        assert np.all(factor > 0) and np.all(np.isfinite(factor))


def test_with_values_on_the_walls_a_constant_is_no_structure():
    def start(level, pattern):
        return plane(wall_value=level, u0=f"{level} + {pattern}", m=1, save__times=[0])

    assert start(1, "0").summary["domain_size"] is None
    assert start(1, "sin(4*x)*sin(3*y)").summary["domain_size"] == pytest.approx(2 * np.pi / 5)


def test_the_history_has_the_energy_whatever_is_saved():
    bare = plane(save__x=[1], save__paths=0)
    observed = plane(observables__e="energy", save__observe_every=1)
    assert bare["history_energy"] == pytest.approx(observed["mean_of_e"][history_steps(16)])
    assert np.array_equal(bare["domain_size"], observed["domain_size"])


def test_a_uniform_u_has_no_domain_size():
    result = plane(boundary="neumann", n=6, sigma=0, u0=0.3)
    assert result.summary["domain_size"] is result.summary["coarsening"] is None
    assert invoke("plot", result.path).exit_code == invoke("table", result.path).exit_code == 0


@pytest.mark.parametrize("m", [16, 256, 10**6])
def test_the_exponent_is_fitted_over_the_last_decade(m):
    t = history_steps(m) / m
    law = growth_law(t, np.maximum(t, 0.1) ** 0.3)
    assert law["exponent"] == pytest.approx(0.3) and 0.1 <= law["from"] < 0.2 and law["to"] == 1


def test_the_fit_leaves_out_a_fall_before_the_growth():
    t = history_steps(1024)[1:] / 1024
    law = growth_law(t, np.maximum((4 * t) ** 0.3, 1 / (4 * t)))
    assert law["exponent"] == pytest.approx(0.3) and law["from"] == 0.25


@pytest.mark.parametrize("settings", [{}, {"save__paths": 0, "save__x": [1], "m": 1}])
def test_the_figure_has_its_panels(settings):
    titles = [axes.get_title() for axes in ensemble_figure(plane(**settings)).axes]
    assert titles[-4:] == ["t = 0.25", "mean energy", "structure factor", "domain size"]


@pytest.mark.parametrize(("dimension", "paths"), [(1, 4), (2, 1), (2, 3)])
def test_a_movie_has_a_frame_for_each_pictured_time(dimension, paths):
    result = plane(dimension=dimension, m=4, samples=3, save__paths=paths)
    with Image.open(invoke("plot", result.path, "--format", "gif").stdout.strip()) as movie:
        first = np.asarray(movie.convert("RGB"))
        movie.seek(4)
        moved = (first != np.asarray(movie.convert("RGB"))).any(axis=-1)
        assert movie.n_frames == 5 and moved[len(moved) // 3 :].mean() > 0.003  # below the clock


def test_a_movie_needs_one_ensemble_with_pictured_paths():
    bare, pictured = (plane(dimension=1, save__paths=count).path for count in (0, 1))
    assert "save.paths=1" in refusal("plot", bare, "--format", "gif")
    assert "several results" in refusal("plot", bare, pictured, "--format", "gif")
    order = chfdm.strong_order(member(), axis="time").path
    assert "of the kind strong-order" in refusal("plot", order, "--format", "gif")
