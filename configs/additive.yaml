# Additive noise: sigma does not depend on u.

n: 64
tau: 2^-10
T: 0.25
sigma: 1
u0: sin(x)
samples: 10000

strong_order:
  samples: 1024

density:
  samples: 2048
