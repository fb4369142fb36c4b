# Source: JuliaReach/ReachabilityModels.jl src/models/brusselator/brusselator.jl (equations);
#   JuliaReach/ReachabilityBenchmarks models/Brusselator/Brusselator.ipynb (initial set, horizon)
# Same as the larger Flow* 1.0 case study. CORA (example_nonlinear_reach_14_adaptiveHSCC2.m): [0.9,
#   1] x [0, 0.1], horizon 5.
name: brusselator
description: Brusselator, a chemical oscillator, from a wide box
states: [x, y]
parameters: {a: 1.0, b: 1.5}
dynamics:
  x: a + x**2*y - (b + 1)*x
  y: b*x - x**2*y
initial:
  box:
    x: [0.8, 1.0]
    y: [0.0, 0.2]
horizon: 15.0
