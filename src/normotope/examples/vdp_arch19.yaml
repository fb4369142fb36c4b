# Source: JuliaReach/ARCH2019_RE models/NLN/VanDerPol/vanderpol.jl and vanderpol_benchmark.jl
#   (strict < there)
# Second instance: mu = 2, x1 in [1.55, 1.85], horizon 8, x2 < 4.0.
name: vdp_arch19
description: Van der Pol oscillator from a box, with a safety bound
states: [x1, x2]
parameters: {mu: 1.0}
dynamics:
  x1: x2
  x2: mu*(1 - x1**2)*x2 - x1
initial:
  box:
    x1: [1.25, 1.55]
    x2: [2.35, 2.45]
horizon: 7.0
spec:
  always: ["x2 <= 2.75"]
