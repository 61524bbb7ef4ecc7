# A deep quench. The noise alone tips the mixed state u = 0 into the phases u = -1 and u = +1,
# so the density is bimodal. The paper treats only u^3 - u itself, and a warning says so.

n: 128
tau: 2^-14                # f' >= -60, so a step has one solution while tau < 4/60^2
T: 1/32
sigma: 1
u0: 0
samples: 2000
f: 60*(u^3 - u)

strong_order:
  samples: 512
  space: {n: [32, 64, 128, 256], reference: 1024}       # coarser grids miss the interfaces
  time: {m: [128, 256, 512, 1024], reference: 16384}

density:
  samples: 512
  space: {n: [8, 16, 32, 64], reference: 256}
  time: {m: [32, 64, 128, 256], reference: 2048}
