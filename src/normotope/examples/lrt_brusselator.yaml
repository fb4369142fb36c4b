# Source: DatenVorsprung/GoTube benchmarks.py (equations, centre) and table2.sh (radius, horizon);
#   same equations in DatenVorsprung/LRTNG Benchmarks/bruss_fdyn.txt
# Accuracy measure: reach-set volume averaged over the time steps (step 0.01).
name: lrt_brusselator
description: Brusselator from a small ball
states: [x, y]
parameters: {a: 1.0, b: 1.5}
dynamics:
  x: a + x**2*y - (b + 1)*x
  y: b*x - x**2*y
initial:
  center: [1.0, 1.0]
  radius: 0.01
horizon: 9.0
