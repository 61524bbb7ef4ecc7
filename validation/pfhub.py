"""NIST's PFHub benchmark 1b, as it is shipped: the energy, within 0.1%."""

import yaml

import chfdm_cli as chfdm
from chfdm_cli.config.load import example_text

# From a separate spectral solver, whose grids of 200² and 256² agree to 0.005.
_ENERGY = {0: 319.043, 5: 317.019, 10: 304.12, 20: 209.43, 50: 166.68, 100: 129.88}


def rows(output):
    result = chfdm.simulate(yaml.safe_load(example_text("pfhub")), output=output)
    found = dict(zip(result["observable_time"], result["observable_energy"][0], strict=True))
    for t, energy in _ENERGY.items():
        yield f"t = {t}", found[t], energy, 1e-3 * energy
