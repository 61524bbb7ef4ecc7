# Coloured noise, smooth in space, that drives patterns on a ring.
#
# `chfdm strong-order` shows order 2 in space, where white noise would give 1.

equation: cahn-hilliard
boundary: periodic
length: 2*pi
kappa: 0.1

noise: coloured
spectrum: (lambda > 0)*(1 + lambda/9)^-3    # each mode's variance; none for the mass
sigma: 1.2 + 0.4*cos(u)
u0: 0.5*cos(x)

n: 128
tau: 2^-9
T: 2
samples: 1000

observables:
  energy: energy
  size: sqrt(integral(u^2)/length)
  peak: maximum(abs(u))

strong_order:
  samples: 256
  space: {n: [32, 64, 128, 256], reference: 1024}
  time: {m: [128, 256, 512, 1024], reference: 16384}
