# Source: TUMcps/CORA models/Cora/laubLoomis.m and
#   examples/ARCHcompetition/nonlinear/benchmark_nonlinear_reach_ARCH23_laubLoomis.m
# Bound: JuliaReach/ARCH2024_NLN_RE models/LaubLoomis/laubloomis_benchmark.jl (strict < there).
# Accuracy measure: width of x4 at t = 20. JuliaReach has 1.6 for the 1.5 in x7'; CORA and Flow*
#   have 1.5.
name: lalo20_w01
description: Laub-Loomis enzyme network, half-width 0.1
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
    x1: [1.1, 1.3]
    x2: [0.95, 1.15]
    x3: [1.4, 1.6]
    x4: [2.3, 2.5]
    x5: [0.9, 1.1]
    x6: [0.0, 0.2]
    x7: [0.35, 0.55]
horizon: 20.0
spec:
  always: ["x4 <= 5.0"]
