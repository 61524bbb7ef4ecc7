# FiPy's example tanh1D: Cahn-Hilliard relaxes to the profile 1/(1 + exp(-x)) between two walls.

length: 40
wall_value: 0.5 + x/80
potential: u^2*(1 - u)^2/2
sigma: 0
u0: 1

scheme: semi-implicit
stabilisation: 1
n: 1000
T: 2000
tau: 0.25
samples: 1

observables:
  error: maximum(abs(u - 1/(1 + exp(-x))))

save:
  times: [0, 20, 200, 2000]
