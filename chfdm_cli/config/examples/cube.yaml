# Spinodal decomposition in three dimensions, from a small random u0.
#
# With `length: 256` and `n: 256` it is the size of cuPSS's example.

dimension: 3
length: 96
boundary: periodic

kappa: 4
sigma: 0
u0: 0.2*(rand() - 0.5)

scheme: semi-implicit
laplacian: spectral
n: 96
T: 1500
tau: 1
samples: 1

observables:
  energy: energy

save:
  times: [100, 400, 1500]
  observe_every: 20
