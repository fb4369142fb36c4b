# Source: chenxin415/flowstar benchmarks/continuous/jet_engine/README.md and jet_engine.cpp
# CORA (example_nonlinear_reach_14_adaptiveHSCC2.m): box [0.9, 1.1]^2, horizon 8.
name: jet_engine
description: Moore-Greitzer jet engine compressor
states: [x, y]
dynamics:
  x: -y - 1.5*x**2 - 0.5*x**3 - 0.5
  y: 3*x - y
initial:
  box:
    x: [0.8, 1.2]
    y: [0.8, 1.2]
horizon: 20.0
