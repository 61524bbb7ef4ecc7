# The stochastic heat equation, as in chapter 10 of Lord, Powell and Shardlow's book.
#
# E integral(u^2) at T is 0.347017 on this grid, and 0.348942 for the equation itself.

equation: allen-cahn
f: 0
length: 1
kappa: 0.1
sigma: 1
u0: 0

n: 64
m: 1024
T: 0.1
samples: 4000

observables:
  square: integral(u^2)
