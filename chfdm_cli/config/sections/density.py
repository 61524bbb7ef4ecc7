"""The section `density`. Its ladders are for --converge."""

from dataclasses import dataclass

from chfdm_cli.config.experiment_settings import Goal, PointSection
from chfdm_cli.config.keys import key
from chfdm_cli.config.ladders import Ladder, ladder_key

DENSITY_METHODS = ("conditional", "kde", "histogram")


@dataclass(frozen=True)
class DensitySection(Goal, PointSection):
    identified_by_study = ("space", "time", "x", "y", "z", "t", "tolerance", "budget", "method")

    space: Ladder = ladder_key(
        "space", on_line=Ladder((4, 8, 16, 32), 256), beyond_line=Ladder((4, 8, 16), 64)
    )
    time: Ladder = ladder_key(
        "time", on_line=Ladder((16, 32, 64, 128), 2048), beyond_line=Ladder((8, 16, 32), 256)
    )
    method: str = key(
        "`conditional`, `kde` or `histogram`",
        read=lambda given, config: given.choice(DENSITY_METHODS),
        default="conditional",
        examples=DENSITY_METHODS,
    )


SECTION = DensitySection
