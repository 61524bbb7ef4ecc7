"""What the orders and `expect` say of a problem in which nothing is random."""

import re

import numpy as np
import pytest

import chfdm_cli as chfdm
from tests.report.drawn import drawn
from tests.report.test_one_path import HEAT, numbers_after
from tests.support import invoke, small, write_config

SAMPLING = "sample|interval|95%|unreliable"


@pytest.mark.parametrize("sigma", ["0*u", "sqrt(kT*u)", "-kT*x/(1 + u^2)", "kT*u + kT*x"])
def test_a_sigma_that_is_switched_off_is_no_noise(sigma):
    assert chfdm.load_config(small(sigma=sigma, parameters__kT=0)).problem.is_noiseless
    assert not chfdm.load_config(small(sigma=f"1 + {sigma}", parameters__kT=0)).problem.is_noiseless


@pytest.mark.parametrize("command", ["strong-order", "weak-order"])
@pytest.mark.parametrize("options", [(), ("--vary", "kappa=1,2")])
def test_orders_talk_of_samples_only_if_something_is_random(command, options):
    arguments = command, write_config(**HEAT), "--axis", "time", "--samples", "1", "--no-plot"
    assert not re.search(SAMPLING, invoke(*arguments, *options, "--set", "sigma=0*u").output)
    shown = invoke(
        *arguments, *options, "--set", "sigma=0", "--set", "u0=rand()", "--samples", 4
    ).output
    assert "with 95% intervals" in shown and "4 samples are unreliable" in shown


def test_expect_has_the_digits_of_a_benchmark():
    config = write_config(**HEAT, sigma=0)
    shown = invoke("expect", config, "--of", "square", "--tolerance", "1e-6", "--no-plot").output
    assert not re.search(SAMPLING, shown)
    _, value, error = numbers_after("square", shown)
    assert value == pytest.approx(np.pi / 2 * np.exp(-0.5), abs=1e-9) and error < 1e-6
    drawing = drawn(chfdm.expect(config, of="square", tolerance=1e-6))
    assert not re.search(SAMPLING, " ".join(drawing.texts)) and not drawing.faults()
