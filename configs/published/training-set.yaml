# 1,200 pairs of noise and solution, for training a neural operator on stochastic Allen-Cahn.
# The result holds `increments`, `u` and each sample's amplitudes.

parameters: {a1: randn(), a2: randn(), a3: randn(), a4: randn()}

equation: allen-cahn
length: 1
boundary: periodic

f: u^3 - 3*u
sigma: 0.1
u0: x*(1 - x) + 0.1*(a1*sin(2*pi*x)/2 + a2*sin(4*pi*x)/5 + a3*sin(6*pi*x)/10 + a4*sin(8*pi*x)/17)

n: 128
T: 0.05
tau: 1e-3
samples: 1200

save:
  every: 1
  noise: true
