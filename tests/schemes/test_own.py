"""The terms that a user's scheme is given."""

import numpy as np
import pytest

import chfdm_cli as chfdm
from tests.commands.test_manual import blocks
from tests.support import NOISES, ROOT, member, small


def semi_implicit(u, kick, step):
    drift = step.source(u) - step.apply(lambda lam: lam, step.f(u))
    return step.apply(lambda lam: 1 / (1 + step.tau * lam**2), u + step.tau * drift + kick)


@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_its_source_holds_stratonovichs_correction(noise):
    config = member(noise=noise, source="sin(x + t) - u", interpretation="stratonovich")
    increments = chfdm.increments(config, range(2))
    theirs, ours = (
        chfdm.solve(config, increments, scheme=s) for s in (semi_implicit, "semi-implicit")
    )
    np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"source": "u"}, "ignores `source`"),
        ({"interpretation": "stratonovich"}, "ignores `interpretation: stratonovich`"),
        ({"wall_value": 1}, "would ignore `wall_value`"),
        ({"mobility": "1 + u^2"}, "would ignore a `mobility`"),
    ],
)
def test_one_that_ignores_a_term_is_refused(settings, named):
    with pytest.raises(chfdm.InputError, match=named):
        chfdm.simulate(small(**settings), scheme=lambda u, kick, step: u + kick)


@pytest.mark.parametrize("noise", NOISES)
def test_the_increment_is_the_kick_of_a_unit_sigma(noise):
    config = member(noise=noise, sigma=3, laplacian="spectral")
    increments = chfdm.increments(config, range(2))
    by_kick = chfdm.solve(config, increments, scheme=lambda u, kick, step: u + kick)
    by_increment = chfdm.solve(
        config, increments, scheme=lambda u, kick, step: u + 3 * step.increment
    )
    np.testing.assert_allclose(by_increment, by_kick, rtol=0, atol=1e-12)


def test_the_manuals_milstein_scheme_has_order_1():
    """Without a drift, each unknown is a geometric Brownian motion, whose solution is known."""
    (source,) = [one for one in blocks(ROOT / "docs" / "schemes.md", "python") if "milstein" in one]
    exec(source, defined := {})
    settings = {"equation": "allen-cahn", "f": 0, "kappa": 1e-30, "sigma": "u", "u0": 1, "n": 4}
    fine = chfdm.increments(small(**settings, m=256), range(400))
    exact = np.exp(fine.sum(axis=1) / np.sqrt(np.pi / 4) - 0.25 / (np.pi / 4) / 2)

    def order(scheme):
        errors = []
        for m in (16, 256):
            increments = fine.reshape(400, m, -1, 3).sum(axis=2)
            u = chfdm.solve(small(**settings, m=m), increments, scheme=scheme)[:, -1, 1:-1]
            errors.append(np.abs(u - exact).mean())
        return np.log(errors[0] / errors[1]) / np.log(16)

    assert order(defined["milstein"]) == pytest.approx(1, abs=0.1)
    assert order("semi-implicit") == pytest.approx(0.5, abs=0.1)
