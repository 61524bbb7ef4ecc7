# Spinodal decomposition on a plane, with the thermal noise of Cahn-Hilliard-Cook.
#
# The noise tips the mixture into two phases, whose domains then grow. The mass is kept to
# round-off. The spectrum lambda is that of `noise: conservative`, which has no limit as h -> 0 in
# 2-D. Cutting it off near the width of an interface gives the equation a limit.
# For a movie, run `chfdm plot RESULT.h5 --format gif`.

dimension: 2
boundary: periodic
length: 256
noise: coloured
spectrum: lambda*exp(-lambda)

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
