"""The studies know no scheme by name. A new one is tested here as soon as it is listed."""

from dataclasses import replace

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.problem.method import Method
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.linear import is_linear
from tests.support import small, standard_error, z_limit

pytestmark = pytest.mark.parametrize("scheme", SCHEMES)
# Mild enough that even a fully explicit scheme is stable, and shows its order.
MILD = {"n": 4, "T": 0.1, "boundary": "neumann", "kappa": 0.3, "u0": "0.2 + cos(x)"}
LADDER = {"m": [8, 16, 32], "reference": 128}


def test_the_strong_order_without_noise_is_the_schemes(scheme):
    config = small(**MILD, sigma=0, scheme=scheme, strong_order__time=LADDER)
    ladder = chfdm.strong_order(config, axis="time", samples=1).summary["time"]
    assert ladder["theory"] == SCHEMES[scheme].order
    # At a single point the leading term of the error may nearly vanish.
    assert ladder["norms"]["l2"]["order"] == pytest.approx(SCHEMES[scheme].order, abs=0.1)


def test_strong_errors_agree_with_the_exact_linear_ones(scheme):
    config = small(**MILD, f="2*u", sigma=0.7, scheme=scheme, strong_order__time=LADDER)
    for level in chfdm.strong_order(config, axis="time", samples=400).summary["time"]["levels"]:
        assert ("exact_rms" in level) == is_linear(SCHEMES[scheme])
        if "exact_rms" in level:
            rms, limit = level["rms"], z_limit(3 * len(SCHEMES))
            assert abs(rms["error"] - level["exact_rms"]) < limit * standard_error(rms["ci"])


def test_the_references_bias_follows_the_schemes_order(scheme):
    config = small(**MILD, sigma=0, scheme=scheme, weak_order__time=LADDER)
    reference = chfdm.weak_order(config, axis="time", samples=1).summary["time"]["reference"]
    fine = replace(config, scheme="crank-nicolson", m=2**13)
    u = chfdm.solve(fine, np.zeros((1, fine.m, 4)))[0, -1]
    truth = reference["mean"] - np.pi / 4 * np.sum(u**2)
    low, high = reference["bias"]["ci"]
    assert low < truth < high and reference["bias"]["error"] == pytest.approx(truth, rel=0.1)


def test_verify_judges_only_the_papers_scheme(scheme):
    (claim,) = chfdm.verify(small(scheme=scheme), only="localisation").summary["claims"]
    assert (claim["verdict"] == "not applicable") == (SCHEMES[scheme] != Method().scheme)
