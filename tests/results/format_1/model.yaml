# Frozen with the result beside it: every later version must open both. Do not regenerate them.
format_version: 1
name: format_1
states: [x, θ]
parameters: {rate: 1/2, k: [0.9, 1.1]}
disturbances: {w: [-0.1, 0.1]}
dynamics: {x: -k*x, θ: rate*t + w}
initial: {center: [1, 0], radius: 0.2, weight: [[4, 0], [0, 1]], norm: inf}
horizon: 1
spec:
  always: ["x >= 0"]
  during: [{from: 0.5, to: 1, holds: ["x <= 0.8"]}]
  avoid: [["x >= 2", "θ >= 0"]]
  finally: ["θ <= 0.5"]
