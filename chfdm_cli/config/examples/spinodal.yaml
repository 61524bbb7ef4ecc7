# Spinodal decomposition and coarsening, with the conservative noise of Cahn-Hilliard-Cook.
#
# The noise alone tips the mixture into two phases, and then makes their domains merge.
# The mass is kept to round-off.

equation: cahn-hilliard
boundary: periodic
length: 1
noise: conservative

parameters:
  eps: 0.006              # the width of an interface

kappa: eps^2
potential: (u^2 - 1)^2/4
sigma: 0.03
u0: 0

n: 512
tau: 2e-5                 # a step has one solution while tau < 4*kappa
T: 0.1
samples: 128

observables:
  unmixing: integral(u^2)
  interfaces: integral((1 - u^2)^2)/(4*sqrt(2)*eps/3)    # their count, and a share from the noise

strong_order:
  space: {n: [128, 256, 512, 1024], reference: 4096}     # coarser grids miss the interfaces
  time: {m: [1250, 2500, 5000, 10000], reference: 160000}
