import math

import numba
import numpy as np
import pytest
from scipy import stats

import chfdm_cli as chfdm
from chfdm_cli.problem.grid import papers_grid
from chfdm_cli.simd.primitives import rows, zeros
from chfdm_cli.solvers import noise
from chfdm_cli.solvers.kernels.philox import philox
from tests import oracles
from tests.support import small, z_limit

# Counter, key and output, from the known-answer file of the Random123 library.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@numba.njit
def compiled_philox(words, key):
    row = rows(words, zeros(16))
    row[0], row[1], row[2], row[3] = philox((row[0], row[1], row[2], row[3]), key)


def normals(seed=0, samples=256):
    config = small(n=129, m=256, seed=seed)
    return chfdm.increments(config, range(samples)) / math.sqrt(config.tau)


@pytest.fixture(scope="module")
def drawn():
    return normals()


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_known_answers(counter, key, expected):
    words = np.repeat(np.array(counter, dtype=np.uint64)[:, None], 16, axis=1)
    compiled_philox(words, key)
    assert words.T.tolist() == [list(expected)] * 16
    assert oracles.philox(counter, key) == expected


@pytest.mark.parametrize("seed", [0, 2**32 + 5, 2**64 - 1])
def test_the_addressing_is_as_documented(seed):
    """Stored results depend on it, so this test must never change."""
    config, samples = small(n=11, m=3, seed=seed), [0, 7, 999_999_999]
    found = chfdm.increments(config, samples) / math.sqrt(config.tau)
    for (row, step, node), value in np.ndenumerate(found):
        cell = node + 1
        words = oracles.philox((cell // 4, step, samples[row], 0), (seed % 2**32, seed >> 32))
        pair = cell % 4 // 2
        radial, angular = divmod(words[2 * pair] << 32 | words[2 * pair + 1], 2**24)
        radius = math.sqrt(-2 * math.log((radial + 0.5) / 2**40))
        angle = 2 * math.pi * ((angular + 0.5) / 2**24 - 0.5)
        assert value == pytest.approx(
            radius * (math.sin if cell % 2 else math.cos)(angle), abs=1e-14
        )


def test_normality(drawn):
    values = drawn.ravel()
    assert stats.kstest(values[:2_000_000], "norm").pvalue > 1e-4
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs(np.mean(values**power) - mean) < z_limit(4) * math.sqrt(variance / values.size)


@pytest.mark.parametrize("threshold", [2, 3, 4, 4.5])
def test_tails(drawn, threshold):
    for side in (drawn, -drawn):
        assert (
            stats.binomtest(
                int((side > threshold).sum()), side.size, stats.norm.sf(threshold)
            ).pvalue
            > 1e-5
        )


def dependence(first, second):
    """The larger z-score: of the values' correlation, or of their squares'."""
    products = (first * second, (first**2 - 1) * (second**2 - 1) / 2)
    return max(abs(product.mean()) * math.sqrt(product.size) for product in products)


@pytest.mark.parametrize("axis", [0, 1, 2], ids=["samples", "steps", "cells"])
@pytest.mark.parametrize("lag", [1, 2, 3, 4, 16])
def test_independence_along_each_address(drawn, axis, lag):
    along = np.moveaxis(drawn, axis, 0)
    assert dependence(along[lag:], along[:-lag]) < z_limit(30)


@pytest.mark.parametrize("seed", [1, 2**32])
def test_independence_across_seeds(drawn, seed):
    other = normals(seed, 64)
    assert dependence(drawn[:64], other) < z_limit(8)
    assert dependence(drawn[1:65], other) < z_limit(8)
    assert dependence(drawn[:64], 0.01 * drawn[:64] + other) > z_limit(8)


def test_the_pilot_sheet_is_independent():
    grid, lanes = papers_grid(64, 64, 1), np.arange(16)
    real, pilot = (
        next(noise.Sheet(small().problem, 0, grid, pilot).chunks(lanes)) for pilot in (False, True)
    )
    assert dependence(real, pilot) < z_limit(2)


@pytest.mark.parametrize("chunk_values", [1, 3000, 2**17])
def test_a_coarse_cell_is_the_sum_of_its_fine_cells(monkeypatch, chunk_values):
    monkeypatch.setattr(noise, "_CHUNK_VALUES", chunk_values)
    sheet, lanes = noise.Sheet(small().problem, 3, papers_grid(18, 24, 1)), np.arange(32)
    fine = np.concatenate([chunk[:, :, :18].copy() for chunk in sheet.chunks(lanes)])
    coarse = np.concatenate(
        [chunk.copy() for _, chunk in sheet.coupled(lanes, [papers_grid(6, 4, 1)])]
    )
    expected = fine.reshape(4, 6, 2, 6, 3, 16).sum(axis=(1, 4)) / math.sqrt(18)
    np.testing.assert_allclose(coarse, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("samples", [8, [-1], [0.5], [10**9]])
def test_bad_sample_numbers_are_refused(samples):
    with pytest.raises(chfdm.InputError, match=r"range\(8\)"):
        chfdm.increments(small(), samples)
