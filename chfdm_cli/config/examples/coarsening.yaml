# Coarsening on a plane, for long enough that domains grow as t^(1/3).
#
# It is the example `spinodal-2d` on a larger square, for longer, and with a weaker noise, whose
# ripples count in the domain size.

dimension: 2
boundary: periodic
length: 512
noise: coloured
spectrum: lambda*exp(-lambda)

potential: (u^2 - 1)^2/4
sigma: 0.02
u0: 0

scheme: semi-implicit
n: 512
tau: 1
T: 10000
samples: 1

observables:
  mass: mass
