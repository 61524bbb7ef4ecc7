# Allen-Cahn with coloured noise on a rectangle, as in chapter 10 of Lord, Powell and Shardlow,
# "An Introduction to Computational Stochastic PDEs".

equation: allen-cahn
dimension: 2
length: [2*pi, 16]
boundary: periodic

kappa: 0.001
noise: coloured
spectrum: exp(-0.1*lambda)
sigma: 0.1
u0: sin(x)*cos(pi*y/8)

scheme: semi-implicit
laplacian: spectral
n: [128, 64]
T: 10
m: 1000
samples: 1

save:
  times: [0, 2, 5, 10]
