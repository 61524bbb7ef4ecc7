"""Picks the density study that a source and its options ask for."""

from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.results.sources import Source, stored_source
from chfdm_cli.studies.base import SchemeStudy
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.convergence import DensityConvergence
from chfdm_cli.studies.density.from_ensemble import stored_density
from chfdm_cli.studies.density.smoothed import PlainDensity
from chfdm_cli.studies.ladders import chosen_axes


def density_study(config: Config, source: Source, converge: bool, axis: str | None) -> SchemeStudy:
    """For a density on given grids. `config` is that of `source`, with any overrides."""
    if converge and config.density.tolerance is not None:
        raise InputError(
            "--converge measures the config's own scheme, and a tolerance chooses another. Leave "
            "one out; `--set density.tolerance=null` removes a config's."
        )
    if converge:
        if config.density.method != "conditional":
            raise InputError(
                f"--converge cannot use the method {config.density.method}, whose noise would hide "
                "the distances. Use --method conditional."
            )
        return DensityConvergence(config, chosen_axes(axis or "both"))
    if axis is not None:
        raise InputError(
            f"--axis {axis} chooses a ladder of --converge. Add --converge, or leave it out."
        )
    if config.density.method == "conditional":
        return ConditionalDensity(config)
    stored = stored_source(source)
    if stored is not None and stored.kind == "ensemble":
        return stored_density(config, stored)
    return PlainDensity(config)
