# The localised equation: f is switched off smoothly between |u| = R and R + 1.
# With the same seed, a path that stays within R equals that of default.yaml.

n: 64
tau: 2^-10
T: 0.25
sigma: 1 + 0.5*sin(u)
u0: sin(x)
samples: 10000
cutoff: 1.25              # about two paths in three cross it

strong_order:
  samples: 1024

density:
  samples: 2048
