# Source: DatenVorsprung/GoTube benchmarks.py (equations, centre) and table2.sh (radius, horizon);
#   same equations in DatenVorsprung/LRTNG Benchmarks/vdp_fdyn.txt
# Accuracy measure: reach-set volume averaged over the time steps (step 0.01).
# Damping sign is opposite to the usual Van der Pol: trajectories spiral into the origin. LRTNG
#   vdp_init.txt has radius 0.5.
name: lrt_vdp
description: Van der Pol with reversed damping, from a small ball
states: [x, y]
dynamics:
  x: y
  y: (x**2 - 1)*y - x
initial:
  center: [-1.0, -1.0]
  radius: 0.01
horizon: 40.0
