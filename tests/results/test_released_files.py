"""A file that a release wrote opens in every later one, and is extended unless it was wrong.

tests/data/README.md says where each file comes from.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.results.layout import ANALYSIS_REVISION, EVIDENCE, FORMAT_VERSION, KINDS
from tests.results.released_runs import BASE, RUNS, prepared
from tests.support import ROOT, invoke, run_json

DATA = ROOT / "tests" / "data"
FILES = sorted(DATA.glob("format-*/**/*.h5"))
RUN_FOLDERS = sorted(DATA.glob("format-*/*/*/"))  # format / commit / run
REUSED = [folder for folder in RUN_FOLDERS if not RUNS[folder.name].corrected]
CORRECTED = [folder for folder in RUN_FOLDERS if RUNS[folder.name].corrected]
FIRST_RELEASE = {
    "ensemble-5782b56cabce.h5": "simulate",
    "strong-order-9cba2da664d8.h5": "strong-order",
    "density-b44e8a76992b.h5": "density",
    "density-convergence-7096b9a760c3.h5": "density --converge",
    "verify-eca46f005ca3.h5": "verify --only moments",
}


def short_name(path):
    return path.relative_to(DATA).as_posix()


def results_in(folder):
    return {path.relative_to(folder): path for path in Path(folder).rglob("*.h5")}


def assert_same_to_round_off(path, expected_path):
    result, expected = chfdm.open_result(path), chfdm.open_result(expected_path)
    assert result.keys() == expected.keys()
    for name, values in expected.items():
        size = np.abs(np.nan_to_num(values)).max(initial=1)
        np.testing.assert_allclose(result[name], values, rtol=0, atol=1e-9 * size, err_msg=name)


def assert_same_but_for_nodes(path, expected_path):
    """The first release solved each sample's curve in Z at other nodes, and interpolated those."""
    result, expected = chfdm.open_result(path), chfdm.open_result(expected_path)
    for axis in ("space", "time"):
        plain, y, pdf = f"{axis}_plain", f"{axis}_y", f"{axis}_pdf"
        np.testing.assert_allclose(result[plain], expected[plain], rtol=0, atol=1e-9)
        for level, expected_level in zip(result[pdf], expected[pdf], strict=True):
            on_same_points = np.interp(expected[y], result[y], level)
            assert np.abs(on_same_points - expected_level).max() < 2e-3 * expected_level.max()


def test_each_format_kind_and_run_has_a_file():
    kinds = {(path.relative_to(DATA).parts[0], chfdm.open_result(path).kind) for path in FILES}
    formats = [f"format-{version + 1}" for version in range(FORMAT_VERSION)]
    assert kinds == {(name, kind) for name in formats for kind in KINDS}
    assert {folder.name for folder in RUN_FOLDERS} == RUNS.keys()


@pytest.mark.parametrize("path", FILES, ids=short_name)
def test_it_opens_whole(path):
    result = chfdm.open_result(path)
    with h5py.File(path) as file:
        assert result.summary == json.loads(file.attrs["summary"])
        assert result.keys() == sorted(file)
        for name in file:
            np.testing.assert_array_equal(result[name], file[name][()])
    assert result.to_xarray().variables.keys() == set(result)  # none passes for a user's


@pytest.mark.parametrize("path", [p for p in FILES if EVIDENCE not in p.name], ids=short_name)
def test_it_prints_its_table_and_draws_its_figure(path):
    copy = shutil.copy(path, ".")
    assert invoke("info", copy).exit_code == 0
    assert "|---|" in invoke("table", copy).stdout
    assert invoke("plot", copy).exit_code == 0
    assert Path(copy).with_suffix(".png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.parametrize("folder", REUSED, ids=short_name)
def test_its_config_finds_it_and_extends_it(folder):
    command = prepared(folder.name)
    stored = shutil.copytree(folder, Path("outputs", folder.name))
    reused = run_json(*command)
    assert reused["computed"] == 0
    assert Path(reused["file"]).relative_to(stored) in results_in(folder)

    shutil.copytree(folder, stored, dirs_exist_ok=True)  # that run brought its analysis up to date
    more = (BASE | RUNS[folder.name].settings)["samples"] + 2
    extended = run_json(*command, "--samples", more)
    runs = extended.get("runs", [extended])
    assert [run["computed"] for run in runs] == [2] * len(runs)
    run_json(*command, "--samples", more, "--output", "fresh")
    for name, fresh in results_in(Path("fresh", folder.name)).items():
        assert_same_to_round_off(stored / name, fresh)


@pytest.mark.parametrize("folder", CORRECTED, ids=short_name)
def test_a_corrected_result_is_neither_reused_nor_touched(folder):
    stored = shutil.copytree(folder, Path("outputs", folder.name))
    output = run_json(*prepared(folder.name))
    assert Path(output["file"]).relative_to(stored) not in results_in(folder)
    assert output["computed"] == chfdm.open_result(output["file"]).samples
    for name, original in results_in(folder).items():
        assert (stored / name).read_bytes() == original.read_bytes()


@pytest.mark.parametrize(("name", "command"), FIRST_RELEASE.items())
def test_a_file_of_the_first_release_is_its_own_config_and_is_extended(name, command):
    released = DATA / "format-1" / name
    Path("outputs/config").mkdir(parents=True)
    copy = shutil.copy(released, "outputs/config")
    command = [*command.split(), copy, "--no-plot"]
    reused = run_json(*command)
    assert (reused["file"], reused["computed"]) == (copy, 0)
    assert chfdm.open_result(copy)._revision == ANALYSIS_REVISION

    shutil.copy(released, copy)
    more = chfdm.open_result(copy).samples + 1
    extended = run_json(*command, "--samples", more)
    assert (extended["file"], extended["computed"]) == (copy, 1)
    fresh = run_json(*command, "--samples", more, "--output", "fresh")
    if "--converge" in command:
        assert_same_but_for_nodes(copy, fresh["file"])
    else:
        assert_same_to_round_off(copy, fresh["file"])
