"""The kinds of noise, one a file."""

from chfdm_cli.problem.noises.coloured import Coloured
from chfdm_cli.problem.noises.conservative import Conservative
from chfdm_cli.problem.noises.white import White

NOISES: dict[str, type[White]] = {kind.name: kind for kind in (White, Conservative, Coloured)}
