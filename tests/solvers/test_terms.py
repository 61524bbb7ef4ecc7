"""Boxes, sources, wall values, a mobility in u and Stratonovich noise, against outside answers."""

import itertools

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.schemes import SCHEMES as LISTED
from tests.dense_box import DenseBox
from tests.support import EQUATIONS, NOISES, z_limit

SCHEMES = ("backward-euler", "crank-nicolson", "semi-implicit", "exponential", "exponential-2")
EXPLICIT = SCHEMES[2:]
BOXES = {
    "line": ([7], [2.5], ["dirichlet"]),
    "one unknown": ([2], [2.5], ["dirichlet"]),
    "strip": ([6, 4], [2.5, 1.2], ["periodic", "dirichlet"]),
    "corner": ([4, 5], [2.0, 2.2], ["dirichlet", "dirichlet"]),
    "closed": ([3, 5], [2.0, 2.2], ["neumann", "periodic"]),
    "box": ([4, 3, 5], [2.5, 1.2, 2.0], ["dirichlet", "neumann", "periodic"]),
}


def gaps_from_dense(box, equation, noise, scheme, terms=()):
    """In u along a path, and in the energy at its end."""
    n, length, boundary = BOXES[box]
    across = " + ".join(["x", "y/2", "z/3"][: len(n)])

    def phase(at):
        return at[0] + at[1] / 2 + at[2] / 3

    shared = {"n": n, "length": length, "boundary": boundary, "m": 4, "T": 0.02, "kappa": 0.3}
    shared |= {"equation": equation, "noise": noise, "scheme": scheme, "stabilisation": 1.0}
    ours = {"u0": f"cos({across})", "sigma": f"0.1 + 0.05*sin(u + {across}) + t", "mobility": 1.5}
    ours |= {"dimension": len(n), "samples": 2, "observables": {"e": "energy"}}
    theirs = {"sigma": lambda u, at, t: 0.1 + 0.05 * np.sin(u + phase(at)) + t}
    if noise == "coloured":
        ours["spectrum"] = "(1 + lambda)^-2"
    if "source" in terms:
        ours["source"] = f"3*sin({across} + 9*t) - u^2"
        theirs["source"] = lambda u, at, t: 3 * np.sin(phase(at) + 9 * t) - u**2
    if "walls" in terms and "dirichlet" in boundary:
        ours["wall_value"] = f"cos({across} + 9*t)"
        theirs["wall"] = lambda at, t: np.cos(phase(at) + 9 * t)
    if "mobility" in terms:
        ours["mobility"], theirs["mobility"] = "1 - 1.3*u^2", lambda u: 1 - 1.3 * u**2
    if "stratonovich" in terms and noise != "conservative":
        ours["interpretation"], theirs["stratonovich"] = "stratonovich", True
    config, dense = chfdm.load_config(shared | ours), DenseBox(**shared, **theirs)
    increments = chfdm.increments(config, range(2))
    found = config.grid.unknowns(chfdm.solve(config, increments)[1]).reshape(5, -1)
    expected = dense.path(np.cos(phase(dense.at)), increments[1])
    energy = chfdm.simulate(config, progress=False)["observable_e"][1, -1]
    return np.abs(found - expected).max(), abs(energy - dense.energy(expected[-1], 0.02))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("box", list(BOXES)[2:])
def test_a_box_matches_a_dense_solver(box, scheme):
    for equation, noise in itertools.product(EQUATIONS, NOISES):
        assert max(gaps_from_dense(box, equation, noise, scheme)) < 1e-9, (equation, noise)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("box", BOXES)
def test_all_terms_together_match_a_dense_solver(box, scheme):
    terms = ["source", "walls", "stratonovich"] + (["mobility"] if scheme in EXPLICIT else [])
    for equation, noise in itertools.product(EQUATIONS, NOISES):
        assert max(gaps_from_dense(box, equation, noise, scheme, terms)) < 1e-9, (equation, noise)


@pytest.mark.parametrize("term", ["source", "walls", "stratonovich", "mobility"])
def test_no_compiled_engine_drops_a_term(term):
    assert max(gaps_from_dense("line", "cahn-hilliard", "white", "semi-implicit", [term])) < 1e-9


def manufactured(equation, variable_mobility):
    """Settings whose solution is known, and that solution. Each source is worked out by hand."""
    mobility = "(1 + ({u})^2/2)" if variable_mobility else "1"
    if equation == "allen-cahn":  # u = sin(x + 2y + 3t)/2, so Δu = −5u
        u = "(sin(x + 2*y + 3*t)/2)"
        source = f"1.5*cos(x + 2*y + 3*t) + {mobility.format(u=u)}*({u}^3 - {u} + 0.5*{u})"
        settings = {"dimension": 2, "length": [1, "pi"], "boundary": ["dirichlet", "periodic"]}

        def exact(x, y, t):
            return np.sin(x + 2 * y + 3 * t) / 2
    else:  # with f = 0, μ = 0.1 sin x sin 3t, which vanishes on the walls
        u = "(0.3*(1 + x)*cos(3*t) + sin(x)*sin(3*t))"
        u_t = "(3*sin(x)*cos(3*t) - 0.9*(1 + x)*sin(3*t))"
        source = f"{u_t} + {mobility.format(u=u)}*0.1*sin(x)*sin(3*t)"
        if variable_mobility:
            source += f" - {u}*(0.3*cos(3*t) + cos(x)*sin(3*t))*0.1*cos(x)*sin(3*t)"
        settings = {"f": 0}

        def exact(x, t):
            return 0.3 * (1 + x) * np.cos(3 * t) + np.sin(x) * np.sin(3 * t)

    settings |= {"equation": equation, "kappa": 0.1, "sigma": 0, "samples": 1, "T": 0.5}
    settings |= {"source": f"{source} + {u} - u", "wall_value": u, "u0": u.replace("3*t", "0")}
    return settings | {"mobility": mobility.format(u="u")}, exact


def final_state(settings, **more):
    config = chfdm.load_config(settings | more)
    return config, chfdm.solve(config, chfdm.increments(config, [0]))[0, -1]


@pytest.mark.parametrize("laplacian", ["finite-difference", "spectral"])
@pytest.mark.parametrize("variable_mobility", [False, True])
@pytest.mark.parametrize("equation", EQUATIONS)
def test_a_manufactured_solution_has_order_2_in_space(equation, variable_mobility, laplacian):
    settings, exact = manufactured(equation, variable_mobility)
    errors = []
    for n in (8, 16):  # coarse, so that the error in time is far smaller
        config, u = final_state(settings, n=n, m=1024, scheme="exponential-2", laplacian=laplacian)
        mesh = np.ix_(*(axis.nodes for axis in config.grid.axes))
        errors.append(np.abs(u - exact(*mesh, 0.5)).max())
    if laplacian == "spectral" and errors[1] < 1e-6:  # the grid holds all of u's modes
        assert (equation, variable_mobility) == ("cahn-hilliard", False)
    else:
        assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("scheme", LISTED)
@pytest.mark.parametrize("equation", EQUATIONS)
def test_a_manufactured_solution_has_the_schemes_order_in_time(equation, scheme):
    settings, _ = manufactured(equation, variable_mobility=not LISTED[scheme].implicit_share)
    coarse, middle, fine = (
        final_state(settings, n=4, m=m, scheme=scheme)[1] for m in (64, 128, 256)
    )
    order = np.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max())
    assert order == pytest.approx(LISTED[scheme].order, abs=0.1)


@pytest.mark.parametrize(
    ("noise", "variance"),
    [({}, 2.0), ({"noise": "coloured", "spectrum": "4/(1 + j)"}, (4 + 2 * 2) / 2)],
)
def test_stratonovich_heat_grows_at_half_the_variance(noise, variance):
    """Q is 1/h, or Σ qⱼ/L over the three modes that four cells on a ring hold."""
    settings = {"equation": "allen-cahn", "f": 0, "boundary": "periodic", "length": 2, "n": 4}
    settings |= {"sigma": "u", "u0": 1, "T": 0.25, "m": 256, "scheme": "exponential", **noise}
    for interpretation, expected in (("stratonovich", np.exp(variance * 0.25 / 2)), ("ito", 1)):
        config = chfdm.load_config(settings | {"samples": 4000, "interpretation": interpretation})
        means = chfdm.simulate(config, progress=False)["u"][:, -1].mean(axis=1)
        assert abs(means.mean() - expected) < z_limit(4) * means.std() / np.sqrt(len(means))


def test_a_mobility_in_u_keeps_the_gibbs_law():
    """Three cells with no mass leave two coordinates, so quadrature gives the law."""
    theta, line = 1.0, np.linspace(-4, 4, 401)
    first, last = np.meshgrid(line, line)
    u = np.array([first, -first - last, last])
    energy = np.sum(u**4 / 4 - u**2 / 2, axis=0) + np.sum(np.diff(u, axis=0) ** 2, axis=0) / 2
    expected = np.average(np.sum(u**2, axis=0), weights=np.exp(-energy / theta))

    def z_score(sigma):
        settings = {"boundary": "neumann", "length": 3, "n": 3, "u0": 0, "noise": "conservative"}
        settings |= {"mobility": "1 + 2*u^2", "sigma": sigma, "scheme": "exponential-2"}
        settings |= {"T": 3, "m": 1000, "samples": 1024, "save": {"times": [2, 2.5, 3]}}
        found = np.sum(chfdm.simulate(settings, progress=False)["u"] ** 2, axis=2).mean(axis=1)
        return (found.mean() - expected) / (found.std() / np.sqrt(len(found)))

    assert abs(z_score("sqrt(2*(1 + 2*u^2))")) < z_limit() < abs(z_score("sqrt(2)"))


def test_a_mobility_in_u_keeps_the_mass():
    settings = {"boundary": "periodic", "n": 16, "T": 5, "m": 500, "samples": 1, "sigma": 0}
    settings |= {"mobility": "1 - 0.8*u^2", "kappa": 0.05, "scheme": "semi-implicit"}
    u = chfdm.simulate(settings | {"u0": "0.2 + 0.1*sin(2*x)", "stabilisation": 2})["u"]
    assert np.ptp(u) > 1.5 and abs(u.mean() - 0.2) < 1e-14
