"""The list of experiments: the one place that names them all.

Everything else finds an experiment's files by its name, and imports them only when it needs them.
So `chfdm --help` loads no NumPy, and a run loads no other experiment. For an experiment NAME that
writes results of the kind KIND, with underscores for any hyphens, the files are these:

    commands/NAME.py         `NAME`, its command, with the options that are its own
    experiments/NAME.py      `NAME`, its Python function, and the `Experiment` that both run
    report/figures/KIND.py   `FIGURES`
    report/tables/KIND.py    `TABLES`. Without this file, the table is the numbers of the summary.
    config/sections/NAME.py  its settings, if it `has_section`

"Add an experiment", in docs/development.md, works through an example.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from chfdm_cli.errors import ChfdmError

_GUIDE = 'See "Add an experiment" in docs/development.md.'


class Registration(NamedTuple):
    name: str  # of its Python function. Its command has hyphens for the underscores.
    kinds: tuple[str, ...]  # of the results that it writes
    has_section: bool = False  # whether config/sections/NAME.py declares its settings
    other_sections: tuple[str, ...] = ()  # of a config, that shape its results and not everyone's

    @property
    def command(self) -> str:
        return self.name.replace("_", "-")

    @property
    def sections(self) -> tuple[str, ...]:
        return (self.name, *self.other_sections) if self.has_section else self.other_sections


EXPERIMENTS = (
    Registration("simulate", ("ensemble",), other_sections=("save", "observables")),
    Registration("strong_order", ("strong-order",), has_section=True),
    Registration("weak_order", ("weak-order",), has_section=True),
    Registration("density", ("density", "density-convergence"), has_section=True),
    Registration("expect", ("expect",), has_section=True),
    Registration("equilibrium", ("equilibrium",), has_section=True),
    Registration("exit_time", ("exit-time",), has_section=True),
    Registration("verify", ("verify",)),
)
BY_KIND = {kind: experiment for experiment in EXPERIMENTS for kind in experiment.kinds}


class MissingPart(ChfdmError):
    """A registered experiment lacks a file, or a definition in one. Only a developer meets it."""


def require_file(folder: str, name: str) -> None:
    """Check that FOLDER/NAME.py exists, without importing it."""
    if find_spec(_module_name(folder, name)) is None:
        file = _file_name(folder, name)
        raise MissingPart(f"{name} is registered, but has no {file}. Write that file. {_GUIDE}")


def load_part(folder: str, name: str, member: str, default: Any = None) -> Any:
    """`member` of the file FOLDER/NAME.py. Unless there is a `default`, that file must exist."""
    if default is not None and find_spec(_module_name(folder, name)) is None:
        return default
    require_file(folder, name)
    module = import_module(_module_name(folder, name))
    if not hasattr(module, member):
        raise MissingPart(f"{_file_name(folder, name)} must define `{member}`. {_GUIDE}")
    return getattr(module, member)


def _file_name(folder: str, name: str) -> str:
    return f"chfdm_cli/{folder}/{name.replace('-', '_')}.py"


def _module_name(folder: str, name: str) -> str:
    return _file_name(folder, name).removesuffix(".py").replace("/", ".")
