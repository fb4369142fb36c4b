# The problems of the target `hard`. Each model is NAME.yaml in `folder`.
# `attained` has, for each state, bounds that real runs reach at the horizon, and `largest` its
# largest width over time. They come from optimised simulations, apart from this package.
folder: models/hard
problems:
  vdp_disturbed:
    kind: disturbance
    attained: [[1.5618, 2.0096], [0.36891, 1.8996]]
    largest: [0.934, 1.53]
  cubic_spring:
    kind: disturbance
    attained: [[-0.55313, 0.55313], [-0.62564, 0.62589]]
    largest: [2.24, 2.84]
  generator:
    kind: disturbance
    attained: [[-0.215, 0.63025], [-6.368, 6.3625]]
    largest: [0.845, 12.7]
  lotka_volterra_x10:
    kind: disturbance
    attained: [[0.86464, 1.46], [0.73984, 1.0328]]
    largest: [0.595, 0.293]
  air3d:
    kind: disturbance
    attained: [[-22.646, 19.668], [-25.367, 25.215], [-0.9, 7.2]]
    largest: [42.3, 50.6, 8.1]
  jerk21_x10:
    kind: disturbance
    attained: [[1.6519, 1.7854], [0.24369, 0.52617], [-1.1986, -1.1357]]
    largest: [0.268, 0.282, 0.43]
  seir_1pct:
    kind: disturbance
    attained: [[0.19779, 0.2087], [9.2049e-07, 2.0354e-06], [4.6197e-07, 1.0075e-06], [0.7913, 0.80221]]
    largest: [0.056, 0.0125, 0.00487, 0.0524]
  seir_10pct:
    kind: disturbance
    attained: [[0.15624, 0.26755], [3.0805e-08, 7.6159e-05], [1.6374e-08, 3.5295e-05], [0.73242, 0.84376]]
    largest: [0.498, 0.102, 0.0409, 0.477]
  chemical_reactor_x10:
    kind: disturbance
    attained: [[0.040945, 0.04956], [0.027417, 0.034498], [0.23222, 0.24054], [0.016084, 0.018415]]
    largest: [0.00862, 0.00708, 0.00832, 0.00233]
  reactor_wide_feeds:
    kind: disturbance
    attained: [[0.014535, 0.10248], [0.0099121, 0.089761], [0.18188, 0.27446], [0.0074034, 0.028882]]
    largest: [0.0879, 0.0798, 0.0926, 0.0215]
  laub_loomis_noise:
    kind: disturbance
    attained: [[0.85995, 0.93433], [0.34133, 0.40339], [0.56183, 0.60761], [2.5927, 2.7793], [0.21092, 0.25131], [0.082724, 0.089913], [0.27427, 0.29507]]
    largest: [0.161, 0.149, 0.131, 0.423, 0.116, 0.1, 0.1]
  cruise_saturated:
    kind: kink
    attained: [[533.24, 837.52], [11.978, 40.661], [-1.0665, 0.48546], [494.99, 609.79], [13.466, 29.911], [-2.1624, 0.48542]]
    largest: [304, 28.7, 1.55, 115, 16.4, 2.75]
  pendulum_saturated:
    kind: kink
    attained: [[-0.11107, 0.11475], [-0.18622, 0.10825], [-0.011963, 0.025308], [-0.047078, 0.034869]]
    largest: [1.3, 1.37, 0.149, 0.478]
  backlash:
    kind: kink
    attained: [[0.096322, 0.11168], [430.1, 433.61], [35.508, 35.96]]
    largest: [0.0649, 10.2, 0.468]
  arm_saturated:
    kind: kink
    attained: [[0.992452, 1.007302], [0.499076, 0.500762], [-0.001248, -0.000197], [-0.00046, -6.4e-05], [0.9, 1.1]]
    largest: [0.131, 0.0482, 0.526, 0.307, 0.2]
  laub_loomis_02:
    kind: large set
    attained: [[0.88755, 0.90413], [0.35803, 0.38057], [0.57764, 0.59046], [2.663, 2.7164], [0.22415, 0.23502], [0.085139, 0.087095], [0.28108, 0.28802]]
    largest: [0.528, 0.507, 0.525, 1.18, 0.4, 0.4, 0.4]
  coupled_vanderpol:
    kind: large set
    attained: [[1.7497, 2.0298], [-0.22616, 2.0668], [1.7497, 2.0298], [-0.22616, 2.0668]]
    largest: [1.77, 3.7, 1.77, 3.7]
  cartpole_falls:
    kind: large set
    attained: [[0.17157, 0.26241], [1.0978, 1.2606], [5.9478, 6.0214], [-2.9911, -2.6192]]
    largest: [0.0908, 3.22, 0.116, 6.72]
  hill:
    kind: repeated term
    attained: [[4.6106, 5.2031]]
    largest: [0.592]
  friction_tanh:
    kind: stiff
    attained: [[0.98367, 1.0176], [-0.0017402, 0.0013105]]
    largest: [0.0517, 0.336]
  robe25_1:
    kind: stiff
  robe25_2:
    kind: stiff
  robe25_3:
    kind: stiff
  drag_norm:
    kind: root
    attained: [[2.002075, 2.002411], [1.000952, 1.001291], [-0.003343, -0.002943], [-0.001794, -0.001353]]
    largest: [0.22, 0.22, 0.2, 0.2]
  tanks_drain:
    kind: root
  bouncing_ball:
    kind: hybrid
  bouncing_ball_zeno:
    kind: hybrid
  coulomb_friction:
    kind: hybrid
    attained: [[-0.1, -0.05], [0, 0]]
    largest: [0.05, 0.05]
  filtered_oscillator:
    kind: hybrid
  friction_sign:
    kind: hybrid
  lovo25:
    kind: hybrid
  spre22:
    kind: hybrid
  thermostat:
    kind: hybrid
    attained: [[21.4051, 21.8733]]
    largest: [0.47]
  two_tanks:
    kind: hybrid
