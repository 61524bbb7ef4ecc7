# Allen-Cahn with multiplicative white noise in Stratonovich's sense, on a grid with h = 1, as
# py-pde can state it. It is a model on that grid: it has no limit as h -> 0, and chfdm says so.

equation: allen-cahn
dimension: 2
length: 64
boundary: periodic

interpretation: stratonovich
sigma: u
u0: rand() - 0.5

scheme: semi-implicit
n: 64
T: 10
tau: 0.005
samples: 1

save:
  times: [0, 2, 5, 10]
