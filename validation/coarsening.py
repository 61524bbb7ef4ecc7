"""Coarsening on a plane: Lifshitz and Slyozov's exponent 1/3, within a tenth of it, and the mass"""

import numpy as np
import yaml

import chfdm_cli as chfdm
from chfdm_cli.config.load import example_text


def rows(output):
    result = chfdm.simulate(yaml.safe_load(example_text("coarsening")), output=output)
    law, area = result.summary["coarsening"], result.config.length**2
    yield f"the exponent over t = {law['from']:g} to {law['to']:g}", law["exponent"], 1 / 3, 1 / 30
    drift = np.ptp(result["observable_mass"], axis=1).max() / area
    yield "the largest drift of the mean of u", drift, 0, 1e-13
