# The paper's problem: Cahn-Hilliard with multiplicative white noise.
#
#     du/dt + u_xxxx = (f(u))_xx + sigma(u) * (space-time white noise)
#
# on (0, pi), with u = u_xx = 0 at both ends. `chfdm init --list` names other examples.
# Any number may be a constant expression, such as 1e-3, 1/256, 2^-10 or pi/2.

n: 64                     # cells
tau: 2^-10                # the time step; or give m, the number of steps
T: 0.25                   # the final time
sigma: 1 + 0.5*sin(u)     # an expression in u, x and t
u0: sin(x)                # an expression in x
samples: 10000

# The rest is optional.

seed: 0
f: u^3 - u                # an expression in u
cutoff: null              # R: switch f off smoothly between |u| = R and R + 1
boundary: dirichlet       # or neumann, periodic
scheme: backward-euler    # or crank-nicolson, semi-implicit, exponential

save:                     # what `chfdm simulate` keeps
  times: null             # a list, by default [T]; or `every: k` steps
  x: null                 # a list of points, by default all nodes

strong_order:
  x: length/2
  zeta: 1.5               # the error is (E|difference|^zeta)^(1/zeta)
  samples: 1024           # if left out, the count above
  # space: {n: [4, 8, 16, 32, 64], reference: 512}        # at the tau above
  # time: {m: [16, 32, 64, 128, 256], reference: 8192}    # at the n above

weak_order:               # weak errors are small, so they need many samples
  samples: 8192

density:
  x: length/2
  samples: 2048
  # space: {n: [4, 8, 16, 32], reference: 256}            # for --converge
  # time: {m: [16, 32, 64, 128], reference: 2048}
