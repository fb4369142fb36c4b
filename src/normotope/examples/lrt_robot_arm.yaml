# Source: DatenVorsprung/GoTube benchmarks.py (equations, centre) and table2.sh (radius, horizon);
#   same equations in DatenVorsprung/LRTNG Benchmarks/robot_fdyn.txt
# Accuracy measure: reach-set volume averaged over the time steps (step 0.01).
name: lrt_robot_arm
description: Robot arm from a small ball, over a long horizon
states: [x1, x2, x3, x4]
parameters: {m: 1.0, l: 3.0, kp1: 2.0, kp2: 1.0, kd1: 2.0, kd2: 1.0}
dynamics:
  x1: x3
  x2: x4
  x3: (kp1**2 - kp1*x1 - kd1*x3 - 2*m*x2*x3*x4)/(m*x2**2 + l/3)
  x4: x2*x3**2 + (kp2**2 - kp2*x2 - kd2*x4)/m
initial:
  center: [1.505, 1.505, 0.005, 0.005]
  radius: 0.005
horizon: 40.0
