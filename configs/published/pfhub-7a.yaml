# NIST's PFHub benchmark 7a: a manufactured solution of Allen-Cahn.
#
# The source makes u = (1 - tanh(s))/2 exact, where s = (y - a)/w and
#   a = 1/4 + 0.0075 t sin(8 pi x) + 0.03 sin(22 pi x + pi t/16).
# It is sech(s)^2 ((a_t - kappa a_xx)/(2w) - a_x^2 tanh(s)/2).

parameters:
  k: 4e-4
  w: sqrt(2*k)

equation: allen-cahn
dimension: 2
length: [1, 0.5]
boundary: [periodic, dirichlet]
wall_value: 1 - 2*y

kappa: k
f: 4*u*(u - 1)*(u - 0.5)
sigma: 0
u0: (1 - tanh((y - 0.25 - 0.03*sin(22*pi*x))/w))/2
source: >-
  sech((y - (0.25 + 0.0075*t*sin(8*pi*x) + 0.03*sin(22*pi*x + pi*t/16)))/w)^2
  * ((0.0075*sin(8*pi*x) + 0.03*pi/16*cos(22*pi*x + pi*t/16)
  + k*pi^2*(0.48*t*sin(8*pi*x) + 14.52*sin(22*pi*x + pi*t/16)))/(2*w)
  - pi^2*(0.06*t*cos(8*pi*x) + 0.66*cos(22*pi*x + pi*t/16))^2/2
  * tanh((y - (0.25 + 0.0075*t*sin(8*pi*x) + 0.03*sin(22*pi*x + pi*t/16)))/w))

scheme: exponential-2
n: [200, 100]
T: 8
m: 400
samples: 1

observables:
  error: >-
    sqrt(integral((u - (1 - tanh((y
    - (0.25 + 0.0075*t*sin(8*pi*x) + 0.03*sin(22*pi*x + pi*t/16)))/w))/2)^2))

save:
  times: [0, 4, 8]
  observe_every: 10
