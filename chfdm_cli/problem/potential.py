"""F = ∫₀ᵘ f, for a problem that gives only f."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import degrees_of, natural_sizes
from chfdm_cli.expressions.tree import VARIABLE, Node, apply, number
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.problem import Problem

_HIGHEST_DEGREE = 15  # of a polynomial f whose F is built as an expression
_POINTS = chebyshev.chebpts1(12)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1)).T
_TOLERANCE = 1e-13  # of a panel's series, relative to the size of f
_HALVINGS, _MOST_PANELS = 48, 4096


def potential_tree(problem: Problem) -> Node | None:
    """F as an expression, if it is given or if f is a polynomial."""
    if problem.potential is not None and problem.cutoff is None:
        return problem.potential.tree
    f = drift_tree(problem)
    if (degree := degrees_of(f)[id(f)]) > _HIGHEST_DEGREE:
        return None
    # Gauss's rule is exact, and keeps the form in which f was written.
    mean = number(0)
    for point, weight in zip(*legendre.leggauss(int(degree) // 2 + 1), strict=True):
        inner = f.substituted(variable=apply("*", number((point + 1) / 2), VARIABLE))
        mean = apply("+", mean, apply("*", number(weight / 2), inner))
    return apply("*", VARIABLE, mean)


def potential_values(problem: Problem, u: Floats) -> Floats:
    """F(u). Without an expression, f is integrated once on panels that double out from 0."""
    if (tree := potential_tree(problem)) is not None:
        return tree(u)
    f, largest = drift_tree(problem), np.abs(u[np.isfinite(u)]).max(initial=0)
    unit = min(natural_sizes(problem.f.tree), default=1.0)
    octaves = max(0, math.ceil(math.log2(max(largest / unit, 1))))
    values = np.full(u.shape, np.nan)
    for sign in (1, -1):
        side = sign * u >= 0
        starts, widths, series = _panels(f, sign * unit, octaves)
        panel = starts.searchsorted(sign * u[side], "right") - 1
        within = 2 * (sign * u[side] - starts[panel]) / widths[panel] - 1
        values[side] = chebyshev.chebval(within, series[:, panel], tensor=False)
    if problem.potential is not None:
        values += problem.potential(0.0)
    return values


@lru_cache(maxsize=16)
def _panels(f: Node, unit: float, octaves: int) -> tuple[Floats, Floats, Floats]:
    """F on one side of 0, as a Chebyshev series on each panel. More octaves only add panels."""
    edges = unit * np.append(0, 2.0 ** np.arange(octaves + 1))
    found = [part for ends in zip(edges, edges[1:], strict=False) for part in _resolved(f, *ends)]
    starts, widths, slopes = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.abs(starts).argsort()
    series = chebyshev.chebint(slopes[order].T, lbnd=-1) * widths[order] / 2
    series[0, 1:] += np.cumsum(series.sum(axis=0))[:-1]
    return np.abs(starts[order]), np.abs(widths[order]), series


def _resolved(f: Node, start: float, end: float) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Halve panels until f is a polynomial on each, or until what is left cannot matter."""
    starts, width, size = np.array([start]), end - start, 0.0
    for halving in range(_HALVINGS + 1):
        values = f(starts[:, None] + width * (_POINTS + 1) / 2)
        defined = np.isfinite(values)
        values[~defined] = 0
        size = size or np.abs(values).max()
        series = values @ _TO_SERIES
        # The series does not see a jump or a kink between its last point and the panel's end.
        at_ends = f(starts[:, None] + [0, width]) - chebyshev.chebval([-1, 1], series.T)
        error = np.abs(series[:, -2:]).sum(axis=1) + np.abs(np.nan_to_num(at_ends)).sum(axis=1) / 8
        done = (error <= _TOLERANCE * size * 2 ** (halving / 2)) & defined.all(axis=1)
        done |= ~defined.any(axis=1) | (halving == _HALVINGS or len(starts) > _MOST_PANELS)
        yield starts[done], np.full(done.sum(), width), series[done]
        if done.all():
            return
        width /= 2
        starts = np.append(starts[~done], starts[~done] + width)
