# Spinodal decomposition with a mobility that is five times smaller in one phase than in the other.

dimension: 2
length: 128
boundary: periodic

kappa: 2
mobility: 1 - 0.8*u^2
potential: u^2*(1 - u)^2
sigma: 0
u0: 0.5 + 0.05*(rand() - 0.5)

scheme: semi-implicit
laplacian: spectral
n: 128
T: 2000
tau: 1
samples: 1

observables:
  energy: energy

save:
  times: [50, 200, 800, 2000]
