# Source: JuliaReach/ReachabilityModels.jl src/models/biomodel7d/biomodel7d.jl (equations);
#   JuliaReach/ReachabilityBenchmarks models/BioModel7d/BioModel7d.ipynb (initial set, horizon)
# CORA's models/Cora/biologicalModel.m has a different first equation (-0.4*x1 - x1*x6).
name: bio1
description: Seven-species biochemical network
states: [x1, x2, x3, x4, x5, x6, x7]
dynamics:
  x1: 5*x3*x4 - 0.4*x1
  x2: 0.4*x1 - x2
  x3: x2 - 5*x3*x4
  x4: 5*x5*x6 - 5*x3*x4
  x5: 5*x3*x4 - 5*x5*x6
  x6: 0.5*x7 - 5*x5*x6
  x7: 5*x5*x6 - 0.5*x7
initial:
  box:
    x1: [0.99, 1.01]
    x2: [0.99, 1.01]
    x3: [0.99, 1.01]
    x4: [0.99, 1.01]
    x5: [0.99, 1.01]
    x6: [0.99, 1.01]
    x7: [0.99, 1.01]
horizon: 2.0
