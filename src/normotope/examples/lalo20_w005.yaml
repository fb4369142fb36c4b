# Source: TUMcps/CORA models/Cora/laubLoomis.m and
#   examples/ARCHcompetition/nonlinear/benchmark_nonlinear_reach_ARCH23_laubLoomis.m
# Bound: JuliaReach/ARCH2024_NLN_RE models/LaubLoomis/laubloomis_benchmark.jl (strict < there).
# Accuracy measure: width of x4 at t = 20. JuliaReach has 1.6 for the 1.5 in x7'; CORA and Flow*
#   have 1.5.
name: lalo20_w005
description: Laub-Loomis enzyme network, half-width 0.05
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
    x1: [1.15, 1.25]
    x2: [1.0, 1.1]
    x3: [1.45, 1.55]
    x4: [2.35, 2.45]
    x5: [0.95, 1.05]
    x6: [0.05, 0.15]
    x7: [0.4, 0.5]
horizon: 20.0
spec:
  always: ["x4 <= 4.5"]
