# Source: TUMcps/CORA models/Cora/tank/tank6Eq.m and
#   examples/contDynamics/nonlinearSys/example_nonlinear_reach_01_tank.m
# w1 may vary arbitrarily in time.
name: tank6
description: Six tanks in a row with a disturbed inflow
states: [x1, x2, x3, x4, x5, x6]
parameters: {k: 0.015, k2: 0.01, g: 9.81}
disturbances: {w1: [-0.005, 0.005]}
dynamics:
  x1: w1 + 0.1 + k2*(4 - x6) - k*sqrt(2*g)*sqrt(x1)
  x2: k*sqrt(2*g)*(sqrt(x1) - sqrt(x2))
  x3: k*sqrt(2*g)*(sqrt(x2) - sqrt(x3))
  x4: k*sqrt(2*g)*(sqrt(x3) - sqrt(x4))
  x5: k*sqrt(2*g)*(sqrt(x4) - sqrt(x5))
  x6: k*sqrt(2*g)*(sqrt(x5) - sqrt(x6))
initial:
  box:
    x1: [1.8, 2.2]
    x2: [3.8, 4.2]
    x3: [3.8, 4.2]
    x4: [1.8, 2.2]
    x5: [9.8, 10.2]
    x6: [3.8, 4.2]
horizon: 400.0
