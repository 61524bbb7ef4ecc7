import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


def call(*command, **options):
    return subprocess.run(
        list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True, **options
    ).stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs(origin, tmp_path):
    """Its dependencies are those of the test environment, so nothing is downloaded."""
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "chfdm_cli", source / "chfdm_cli")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if origin == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", source)
        (requirement,) = source.glob("dist/*.whl")
    elif shutil.which("git"):
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
            call(*git, *arguments)
        requirement = f"git+{source.as_uri()}"
    else:
        pytest.skip("git is not installed")
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        requirement,
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    assert str(site) in call(
        sys.executable, "-c", "import chfdm_cli; print(chfdm_cli.__file__)", env=environment
    )
    call(site / "bin" / "chfdm", "init", env=environment)
    call(site / "bin" / "chfdm", "simulate", "config.yaml", "--samples", 100, env=environment)
    assert sorted(path.suffix for path in Path("outputs/config").glob("ensemble-*")) == [
        ".h5",
        ".png",
    ]
