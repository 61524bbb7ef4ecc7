"""How finely a run is cut into batches and stages. It changes the run's speed, and no result.

Small pieces lose little to a kill, and keep every worker busy to the end. Large ones spend less on
checkpoints. The values are empirical. Work is counted in node-steps: one step of one unknown.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Pacing:
    batch_seconds: float = 0.5  # the aim, and so what a kill can cost each worker
    fewest_node_steps: float = 4e6  # below this, a checkpoint costs a noticeable share of its batch
    most_node_steps: float = 6e7  # about half a second of the quickest engine
    batch_bytes: float = 8e6  # at most, unless one block stores more
    batches_per_worker: int = 8  # at least, so that no worker idles long at the end
    # A stage ends by storing the solver state, and the next starts by restoring it. So stages are
    # longer than batches.
    stage_seconds: float = 2.5
    fewest_stage_steps: int = 8
    untimed_node_steps: float = 2e9  # a run of no more is not worth a trial to forecast its time
