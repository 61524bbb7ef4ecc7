# NIST's PFHub benchmark 1b: spinodal decomposition in a square with no-flux walls.
#
# A separate spectral solver gives the energy at t = 0, 5, 10, 20, 50 and 100 as
# 319.043, 317.019, 304.12, 209.43, 166.68 and 129.88. With `boundary: periodic` this is 1a.

dimension: 2
boundary: neumann
length: 200

kappa: 2
mobility: 5
potential: 5*(u - 0.3)^2*(0.7 - u)^2
sigma: 0
u0: >-
  0.5 + 0.01*(cos(0.105*x)*cos(0.11*y) + (cos(0.13*x)*cos(0.087*y))^2
  + cos(0.025*x - 0.15*y)*cos(0.07*x - 0.02*y))

laplacian: spectral
scheme: crank-nicolson
n: 200
tau: 0.1
T: 100
samples: 1

observables:
  energy: energy

save:
  times: [0, 5, 10, 20, 50, 100]
  observe_every: 10
