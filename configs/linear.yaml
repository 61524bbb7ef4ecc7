# The exactly solvable case: f is linear and sigma is constant, so u is Gaussian.
# `strong-order` and `density` show the exact answers beside the measured ones.

n: 64
tau: 2^-10
T: 0.25
sigma: 1
u0: sin(x)
samples: 10000
f: -u

strong_order:
  zeta: 2                 # the root mean square, which has a closed form
  samples: 1024

density:
  samples: 128            # every sample gives the exact density here
