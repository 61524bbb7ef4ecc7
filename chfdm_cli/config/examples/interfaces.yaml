# Allen-Cahn interfaces that wander under white noise, meet and annihilate.

equation: allen-cahn
boundary: neumann
length: 1
noise: white

parameters:
  eps: 0.008              # the width of an interface

kappa: eps^2
potential: (u^2 - 1)^2/4
sigma: 0.02
u0: tanh(sin(13*pi*x)/(13*pi*sqrt(2)*eps))

n: 512
tau: 0.1
T: 400
samples: 256

observables:
  mass: mass
  interfaces: integral((1 - u^2)^2)/(4*sqrt(2)*eps/3)    # their count, and a share from the noise

strong_order:
  space: {n: [128, 256, 512, 1024], reference: 4096}
  time: {m: [1000, 2000, 4000, 8000], reference: 128000}
