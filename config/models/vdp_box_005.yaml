# The paper's Van der Pol oscillator, from a box of half-width 0.05 about its centre.
name: vdp_box_005
states: [x1, x2]
dynamics:
  x1: x2
  x2: -x1 + (1 - x1**2)*x2
initial: {box: {x1: [-2.05, -1.95], x2: [-0.05, 0.05]}}
horizon: 7.0
