# The paper's Van der Pol oscillator, from a box of half-width 0.0125 about its centre.
name: vdp_box_00125
states: [x1, x2]
dynamics:
  x1: x2
  x2: -x1 + (1 - x1**2)*x2
initial: {box: {x1: [-2.0125, -1.9875], x2: [-0.0125, 0.0125]}}
horizon: 7.0
