# Spinodal decomposition in three dimensions, from a small random u0.
#
# With `length: 256` and `n: 256` it is the size of cuPSS's example.

dimension: 3
length: 96
boundary: periodic

kappa: 4
sigma: 0
u0: 0.02*(rand() - 0.5)

scheme: semi-implicit
laplacian: spectral
n: 96
T: 600
tau: 0.5
samples: 1

observables:
  energy: energy

save:
  times: [100, 200, 600]
  observe_every: 20
