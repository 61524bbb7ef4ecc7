"""Limits on input, set well above real use so that a mistake is refused at once."""

FILE_BYTES = 100_000
NESTING = 16
VALUES = 10_000  # with aliases expanded
LIST_LENGTH = 1_000
LADDER_LEVELS = 32
EXPRESSION_CHARACTERS = 1_000
EXPRESSION_DEPTH = 100
CELLS = {1: 65_536, 2: 8_192, 3: 2_048}  # along an axis, by dimension
STEPS = 1_000_000_000
SAMPLES = 1_000_000_000
PATHS = 64
SEED = 2**64 - 1
SHORTEST_TIME, LONGEST_TIME = 1e-30, 1e30
SMALLEST, LARGEST = 1e-60, 1e60  # of kappa and mobility; their square roots bound the length
OBSERVABLES = 64
SWEEP_RUNS = 256
ZETA = 64
WORKERS = 1_024
