"""The section `strong_order`."""

from dataclasses import dataclass

from chfdm_cli import limits
from chfdm_cli.config.experiment_settings import PointSection
from chfdm_cli.config.keys import key
from chfdm_cli.config.ladders import Ladder, ladder_key


@dataclass(frozen=True)
class StrongOrderSection(PointSection):
    identified_by_study = ("space", "time", "x", "y", "z", "zeta")

    space: Ladder = ladder_key(
        "space", on_line=Ladder((4, 8, 16, 32, 64), 512), beyond_line=Ladder((4, 8, 16, 32), 128)
    )
    time: Ladder = ladder_key(
        "time",
        on_line=Ladder((16, 32, 64, 128, 256), 8192),
        beyond_line=Ladder((8, 16, 32, 64), 1024),
    )
    zeta: float = key(
        "The error is (E|·|^ζ)^(1/ζ)",
        read=lambda given, config: given.real(1, limits.ZETA),
        default=1.5,
        examples=(2,),
    )


SECTION = StrongOrderSection
