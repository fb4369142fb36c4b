# Source: JuliaReach/ARCH2024_NLN_RE models/VanDerPol/vanderpol.jl and vanderpol_benchmark.jl
#   (strict < there)
# b is an unknown constant, carried as a state.
name: cvdp23
description: Two Van der Pol oscillators with an unknown coupling
states: [x1, y1, x2, y2, b]
parameters: {mu: 1.0}
dynamics:
  x1: y1
  y1: mu*(1 - x1**2)*y1 + b*(x2 - x1) - x1
  x2: y2
  y2: mu*(1 - x2**2)*y2 - b*(x2 - x1) - x2
  b: 0
initial:
  box:
    x1: [1.25, 1.55]
    y1: [2.35, 2.45]
    x2: [1.25, 1.55]
    y2: [2.35, 2.45]
    b: [1.0, 3.0]
horizon: 7.0
spec:
  always: ["y1 <= 2.75", "y2 <= 2.75"]
