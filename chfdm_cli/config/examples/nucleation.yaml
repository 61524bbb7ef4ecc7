# Seeds of a solid grow and merge, as in NIST's PFHub benchmark 8b.
#
# The 25 seeds have the radius 2.2. Their places were drawn at random.

equation: allen-cahn
dimension: 2
length: 500
boundary: periodic

potential: u^2*(1 - u)^2 - u^3*(10 - 15*u + 6*u^2)/(3*sqrt(2))
sigma: 0
u0: >-
  (1 - tanh((min(
  hypot(x - 419, y - 316), hypot(x - 255, y - 139), hypot(x - 158, y - 29),
  hypot(x - 46, y - 17), hypot(x - 94, y - 401), hypot(x - 322, y - 449),
  hypot(x - 252, y - 301), hypot(x - 476, y - 360), hypot(x - 314, y - 271),
  hypot(x - 279, y - 459), hypot(x - 143, y - 402), hypot(x - 332, y - 11),
  hypot(x - 199, y - 422), hypot(x - 276, y - 26), hypot(x - 377, y - 360),
  hypot(x - 417, y - 94), hypot(x - 52, y - 425), hypot(x - 20, y - 270),
  hypot(x - 48, y - 154), hypot(x - 241, y - 213), hypot(x - 203, y - 23),
  hypot(x - 12, y - 69), hypot(x - 13, y - 332), hypot(x - 262, y - 321),
  hypot(x - 133, y - 306)
  ) - 2.2)/sqrt(2)))/2

scheme: exponential
laplacian: spectral
n: 512
T: 200
tau: 0.05
samples: 1

observables:
  solid_fraction: mass/length^2
  particles: regions(u > 0.5)

save:
  times: [10, 30, 60, 100, 200]
  observe_every: 20
