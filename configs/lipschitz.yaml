# A double well whose f has two bounded derivatives, as in the paper's appendix.
# The strong rates then hold for every zeta.

n: 64
tau: 2^-10
T: 0.25
sigma: 1 + 0.5*sin(u)
u0: sin(x)
samples: 10000
f: 2*u - 3*tanh(u)

strong_order:
  zeta: 2
  samples: 1024

density:
  samples: 2048
