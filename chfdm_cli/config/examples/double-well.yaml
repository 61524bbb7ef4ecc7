# Allen-Cahn that hops between its two wells, for `chfdm equilibrium`.
#
# Its stationary law is Gibbs's, proportional to exp(-energy/kT). The mass has two modes.

equation: allen-cahn
boundary: neumann
length: 1

parameters:
  kT: 0.15

potential: (u^2 - 1)^2/4
sigma: sqrt(2*kT)
u0: -1

scheme: semi-implicit
n: 16
tau: 0.02
T: 1000
samples: 128

observables:
  mass: mass

equilibrium:
  of: mass
