"""The section `weak_order`."""

from dataclasses import dataclass

from chfdm_cli.config.experiment_settings import LadderSection, observable_key
from chfdm_cli.config.ladders import Ladder, ladder_key
from chfdm_cli.expressions.tree import Expression


@dataclass(frozen=True)
class WeakOrderSection(LadderSection):
    identified_by_study = ("space", "time", "of")

    space: Ladder = ladder_key(
        "space",
        on_line=Ladder((4, 8, 16, 32), 128),
        beyond_line=Ladder((4, 8, 16, 32), 128),
        follows="strong_order",
    )
    time: Ladder = ladder_key(
        "time",
        on_line=Ladder((32, 64, 128, 256), 4096),
        beyond_line=Ladder((8, 16, 32, 64), 1024),
        follows="strong_order",
    )
    of: Expression = observable_key("An observable, or the name of one", listed_before="samples")


SECTION = WeakOrderSection
