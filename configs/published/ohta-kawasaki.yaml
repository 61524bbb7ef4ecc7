# Ohta-Kawasaki: a source that pulls u back to its mean stops the coarsening of Cahn-Hilliard.
#
# It starts from a file beside this one. To make it:
#   python -c "import numpy as np; np.save('ohta-kawasaki.npy', np.random.uniform(0.2, 0.3, (128, 128)))"

dimension: 2
length: 1
boundary: neumann

kappa: 0.0025
f: 40.96*(u^3 - u)
source: -3355.4*(u - 0.25)
sigma: 0
start: ohta-kawasaki.npy

scheme: semi-implicit
stabilisation: 41
n: 128
T: 0.04
tau: 1e-5
samples: 1

observables:
  drops: regions(u < 0)

save:
  times: [0.001, 0.01, 0.02, 0.04]
