"""From the chains' records to the burn-in, the verdict on mixing, and the estimates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.named import Named
from chfdm_cli.config.schema import Config
from chfdm_cli.config.sections.equilibrium import EquilibriumSection
from chfdm_cli.results.findings import Array, Findings, Rows, Variable, coordinate
from chfdm_cli.statistics.autocorrelation import autocorrelation, long_run_variance
from chfdm_cli.statistics.chain_histogram import chain_histogram
from chfdm_cli.statistics.means import MeanEstimate, estimate_mean
from chfdm_cli.statistics.mixing import FEWEST_BLOCKS, Chains, Fault
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.equilibrium.local_terms import LocalTerms
from chfdm_cli.studies.equilibrium.record import SHAPES, Timetable
from chfdm_cli.studies.equilibrium.starts import start_names
from chfdm_cli.studies.observations import sensitivities

_ROUND_OFF = 1e-11  # of u after a long run, relative to its size
# A mode without noise only tends to its limit, so its chains never quite agree. Hence a difference
# in a measure of u does not count if it is this small beside the largest scatter of any of them.
_NEGLIGIBLE_SHAPE = 0.01
_UNSEEN_VISITS = 3  # Poisson's 95% bound on the mean number, if there was none
_MOST_CHAINS_IN_MEMORY = 4096  # the first ones, which give the autocorrelation
_STRIDES_APART = 4  # a stride takes over at this multiple of itself, so the curve stays smooth
_FAULTS = {
    Fault.STARTS_DISAGREE: "{} still depends on where a chain started",
    Fault.DRIFTS: "{} is still drifting",
    Fault.STUCK: "each chain keeps to its own range of {}",
    Fault.SETTLES_LATE: "{} needs a burn-in of over half of T",
}


def reduce_chains(
    config: Config, timetable: Timetable, stored: Mapping[str, Rows], count: int
) -> Findings:
    settings, terms = config.section(EquilibriumSection), LocalTerms(config.problem, config.grid)
    of, starts, edges = str(settings.of), start_names(terms), timetable.edges
    blocks, shapes = stored["block_mean"][:count], stored["shape_mean"][:count]
    summary: dict[str, Any] = {
        "of": of,
        "samples": count,
        "mean": None,
        "ci": None,
        "reliable": False,
        "std": None,
        "burn_in": None,
        "autocorrelation_time": None,
        "mixed": False,
        "starts": starts[:count],
        "notes": _mass_notes(terms, shapes),
        "warnings": [],
    }
    variables = coordinate("time", config.tau * (edges[:-1] + 1 + edges[1:]) / 2)
    for name, steps in timetable.thinned.items():
        variables |= coordinate(f"{name}_time", config.tau * np.array(steps))
    if not np.all(np.abs(blocks) < 1e150):  # its square must be finite too
        summary["warnings"].append(
            f"{of} is not finite, or is over 1e150, at some steps. So it has no mean. Use an "
            "observable that is always defined."
        )
        return Findings(summary, variables)

    # The burn-in, and whether the chains have mixed after it
    round_off = _round_off(config, float(np.abs(shapes).max()), blocks)
    observable = Chains(of, blocks, len(starts), round_off)
    followed = [observable, *_shape_chains(shapes, len(starts), terms.mass_is_free)]
    given = None if settings.burn_in is None else int(edges.searchsorted(timetable.burn_in))
    skipped, faults = _burn_in_and_faults(followed, given)
    doubts = _mixing_warnings(observable, faults, burn_in_is_given=given is not None)
    summary |= {"burn_in": config.T * int(edges[skipped]) / config.m, "mixed": not doubts}
    by_start = observable.by_start()
    variables["start_mean"] = Variable(("start", "time"), by_start)

    # The mean
    lengths = np.diff(edges)
    chain_means = np.average(blocks[:, skipped:], axis=1, weights=lengths[skipped:])
    estimate = estimate_mean(RunningMoments([chain_means]), round_off)
    estimate = _with_unseen_visits(estimate, by_start, lengths, skipped)
    summary |= {"mean": float(estimate.mean), **estimate.entry()}
    summary["reliable"] &= not doubts
    summary["warnings"] += doubts + estimate.warnings(f"the mean of {of}")
    variables["chain_mean"] = Variable(("chain",), chain_means)

    # The law
    kept = {
        name: _steps_after(steps, int(edges[skipped])) for name, steps in timetable.thinned.items()
    }
    longest = list(kept)[-1]
    values = [part[:, -len(kept[longest]) :] for part in slices(stored[longest], count)]
    std = summary["std"] = float(RunningMoments(part.ravel() for part in values).std)
    if std <= round_off:
        summary["reliable"] = False
        summary["warnings"].append(
            f"{of} was {values[0][0, -1]:.6g} whenever it was sampled, so no density is given. Its "
            "law is a point mass there, unless other values are too rare for this run to show."
        )
        return Findings(summary, variables)
    variables |= _law(values, summary["reliable"])

    # The memory. An average over a long time S has the variance 2·autocorrelation_time·std²/S.
    block_time = config.tau * float(lengths[skipped:].mean())
    variance = long_run_variance(blocks[:, skipped:])
    summary["autocorrelation_time"] = block_time * variance / (2 * std**2)
    variables |= _autocorrelation(stored, kept, count, summary["mean"], config.tau)
    return Findings(summary, variables)


def _with_unseen_visits(
    estimate: MeanEstimate, by_start: Floats, lengths: Integers, skipped: int
) -> MeanEstimate:
    """The interval, widened for a well that chains leave soon and may by chance never have entered.

    The chains that started there show what one visit adds to the sum over the steps: the area
    between their mean and the stationary one, during the burn-in. An event that was never seen may
    well be due three times. That allowance is added in quadrature, so it is felt only if visits are
    that rare. u₀ is left out, since it may be a state to which no chain would ever return.
    """
    areas = (by_start[1:, :skipped] - estimate.mean) @ lengths[:skipped]
    shifts = _UNSEEN_VISITS * areas / (estimate.count * lengths[skipped:].sum())
    below = np.hypot(estimate.mean - estimate.low, shifts.min(initial=0))
    above = np.hypot(estimate.high - estimate.mean, shifts.max(initial=0))
    return replace(estimate, low=estimate.mean - below, high=estimate.mean + above)


def _steps_after(steps: range, step: int) -> range:
    return steps[max(0, (step - steps.start) // steps.step + 1) :]


def _round_off(config: Config, size_of_u: float, blocks: Floats) -> float:
    """That of the observable. A mass near zero still has the round-off of its terms."""
    only_this = replace(config, observables=Named((("of", config.section(EquilibriumSection).of),)))
    sensitivity = sensitivities(only_this, size_of_u)["of"]
    return _ROUND_OFF * max(sensitivity, float(np.abs(np.median(blocks))))


def _mass_notes(terms: LocalTerms, shapes: Floats) -> list[str]:
    if not terms.mass_is_free:
        return []
    means, round_off = shapes[:, 0, 0], _ROUND_OFF * np.abs(shapes).max()
    if np.ptp(means) > round_off:
        return [
            "The mass is conserved, and each chain has its own. So the law is a mixture over the "
            "masses of the starts, and chains whose masses differ much can never mix."
        ]
    mean = means[0] if abs(means[0]) > round_off else 0
    return [f"The mass is conserved, so this is the law in which u has the mean {mean:.6g}."]


def _shape_chains(shapes: Floats, starts: int, keeps_mass: bool) -> list[Chains]:
    scatter = float(shapes[:, shapes.shape[1] // 2 :].std(axis=(0, 1)).max())
    negligible = max(_NEGLIGIBLE_SHAPE * scatter, _ROUND_OFF * float(np.abs(shapes).max()))
    chains = [Chains(name, shapes[:, :, k], starts, negligible) for k, name in enumerate(SHAPES)]
    return chains[1:] if keeps_mass else chains


def _burn_in_and_faults(followed: list[Chains], given: int | None) -> tuple[int, dict[str, Fault]]:
    """The blocks to leave out, and by name what has not mixed after those.

    Unless their number is `given`, it is the most that any quantity needs, up to half of them.
    """
    half = followed[0].blocks // 2
    if not followed[0].can_be_judged:
        return (half if given is None else given), {}
    needed = [chains.burn_in() if given is None else given for chains in followed]
    skipped, faults = min(max(needed), half), {}
    for chains, its_burn_in in zip(followed, needed, strict=True):
        if fault := chains.fault(skipped):
            faults[chains.name] = fault
        elif its_burn_in > half:
            faults[chains.name] = Fault.SETTLES_LATE
    return skipped, faults


def _mixing_warnings(
    observable: Chains, faults: Mapping[str, Fault], burn_in_is_given: bool
) -> list[str]:
    if not observable.can_be_judged:
        return [
            f"it takes {observable.fewest_chains} chains of {FEWEST_BLOCKS} steps to tell whether "
            "they have mixed. Use more samples, or a longer T."
        ]
    if not faults:
        return []
    name, fault = next(iter(faults.items()))
    warning = f"the chains have not mixed: {_FAULTS[fault].format(name)}. "
    if observable.name in faults:
        warning += "So these figures are not those of the stationary law. "
    else:
        warning += (
            f"They agree on {observable.name}, whose figures hold only if it has one law in all "
            "the states that they keep to, as it may by symmetry. "
        )
    cure = "Use a longer T and equilibrium.burn_in" if burn_in_is_given else "Use a longer T"
    return [f"{warning}{cure}. If they are caught in wells, `chfdm exit-time` finds for how long."]


def _law(values: list[Floats], reliable: bool) -> dict[str, Variable]:
    histogram = chain_histogram(values)
    curves: dict[str, Array] = {
        "pdf": histogram.pdf,
        "pdf_low": histogram.low,
        "pdf_high": histogram.high,
        "pdf_reliable": (histogram.reliable & reliable).astype(np.int8),
    }
    return coordinate("y", histogram.y) | {key: Variable(("y",), curves[key]) for key in curves}


def _autocorrelation(
    stored: Mapping[str, Rows], kept: Mapping[str, range], count: int, mean: float, tau: float
) -> dict[str, Variable]:
    """Each stride gives the lags up to a few of the next one, within half of its own span."""
    lags, correlations = [0], [1.0]
    next_strides = [*(steps.step for steps in kept.values()), np.inf][1:]
    for (name, steps), next_stride in zip(kept.items(), next_strides, strict=True):
        deviations = stored[name][: min(count, _MOST_CHAINS_IN_MEMORY)][:, -len(steps) :] - mean
        for shift in range(1, len(steps) // 2 + 1):
            if lags[-1] + steps.step / 2 < shift * steps.step < _STRIDES_APART * next_stride:
                lags.append(shift * steps.step)
                correlations.append(autocorrelation(deviations, shift))
    curve = Variable(("lag",), np.array(correlations))
    return coordinate("lag", tau * np.array(lags)) | {"autocorrelation": curve}
