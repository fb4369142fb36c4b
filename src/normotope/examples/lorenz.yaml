# Source: chenxin415/flowstar benchmarks/continuous/lorenz/README.md and lorenz.cpp
# beta is 2.67 in this source; the older Flow* case study has 8/3 and horizon 6.5.
name: lorenz
description: Lorenz system, which is chaotic
states: [x, y, z]
parameters: {sigma: 10.0, rho: 28.0, beta: 2.67}
dynamics:
  x: sigma*(y - x)
  y: x*(rho - z) - y
  z: x*y - beta*z
initial:
  box:
    x: [14.999, 15.001]
    y: [14.999, 15.001]
    z: [35.999, 36.001]
horizon: 7.0
