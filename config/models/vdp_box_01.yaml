# The paper's Van der Pol oscillator, from a box of half-width 0.1 about its centre.
name: vdp_box_01
states: [x1, x2]
dynamics:
  x1: x2
  x2: -x1 + (1 - x1**2)*x2
initial: {box: {x1: [-2.1, -1.9], x2: [-0.1, 0.1]}}
horizon: 7.0
