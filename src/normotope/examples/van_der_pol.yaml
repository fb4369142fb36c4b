# Source: Harapanahalli and Coogan, "Efficient Norm-Based Reachable Sets via Iterative Dynamic
# Programming", the Van der Pol example.
name: van_der_pol
description: Van der Pol oscillator, as in the Reach-iLQR paper
states: [x1, x2]
parameters: {eta: 1.0}
dynamics:
  x1: x2
  x2: -x1 + eta*(1 - x1**2)*x2
initial:
  center: [-2.0, 0.0]
  shape: [[80.0, 0.0], [0.0, 80.0]]
  offset: 1.0
  norm: 2
horizon: 7.0
