# Noise carries a short Allen-Cahn rod from one well to the other. Run it with `chfdm exit-time`.

equation: allen-cahn
boundary: neumann
length: 1
noise: white

potential: (u^2 - 1)^2/4  # the wells are u = -1 and 1, and the saddle u = 0 has the energy 1/4
sigma: 0.4
u0: -1

scheme: semi-implicit
n: 16
tau: 0.02
T: 400
samples: 1000

observables:
  mass: mass

exit_time:
  when: mass > 0.5
