# Source: TUMcps/CORA models/Cora/laubLoomis.m and
#   examples/ARCHcompetition/nonlinear/benchmark_nonlinear_reach_ARCH23_laubLoomis.m
# Bound: JuliaReach/ARCH2024_NLN_RE models/LaubLoomis/laubloomis_benchmark.jl (strict < there).
# Accuracy measure: width of x4 at t = 20. JuliaReach has 1.6 for the 1.5 in x7'; CORA and Flow*
#   have 1.5.
name: lalo20_w001
description: Laub-Loomis enzyme network, half-width 0.01
states: [x1, x2, x3, x4, x5, x6, x7]
dynamics:
  x1: 1.4*x3 - 0.9*x1
  x2: 2.5*x5 - 1.5*x2
  x3: 0.6*x7 - 0.8*x2*x3
  x4: 2 - 1.3*x3*x4
  x5: 0.7*x1 - x4*x5
  x6: 0.3*x1 - 3.1*x6
  x7: 1.8*x6 - 1.5*x2*x7
initial:
  box:
    x1: [1.19, 1.21]
    x2: [1.04, 1.06]
    x3: [1.49, 1.51]
    x4: [2.39, 2.41]
    x5: [0.99, 1.01]
    x6: [0.09, 0.11]
    x7: [0.44, 0.46]
horizon: 20.0
spec:
  always: ["x4 <= 4.5"]
