# Spinodal decomposition on a plane, with the conservative noise of Cahn-Hilliard-Cook.
#
# The noise tips the mixture into two phases, whose domains then grow. The mass is kept to
# round-off. This noise has no limit as h -> 0 in 2-D, so the grid is part of the model.
# For a movie, run `chfdm plot RESULT.h5 --format gif`.

dimension: 2
boundary: periodic
length: 256
noise: conservative

potential: (u^2 - 1)^2/4
sigma: 0.1
u0: 0

scheme: semi-implicit
n: 256
tau: 0.2
T: 1000
samples: 1

observables:
  mass: mass
