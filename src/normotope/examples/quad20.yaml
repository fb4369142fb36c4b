# Source: TUMcps/CORA models/Cora/quadrocopterControlledEq.m; JuliaReach/ARCH2020_NLN_RE
#   models/Quadrotor/quadrotor.jl and quadrotor_benchmark.jl
# Instance with half-width 0.4 on x1..x6 (the others: 0.1 and 0.8). Controller substituted;
#   set-points: height 1, roll 0, pitch 0.
name: quad20
description: Quadrotor climbing to a set height, with a reach-and-stay spec
states: [x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12]
parameters: {g: 9.81, m: 1.4, Jx: 0.054, Jy: 0.054, Jz: 0.104}
dynamics:
  x1: cos(x8)*cos(x9)*x4 + (sin(x7)*sin(x8)*cos(x9) - cos(x7)*sin(x9))*x5 + (cos(x7)*sin(x8)*cos(x9) + sin(x7)*sin(x9))*x6
  x2: cos(x8)*sin(x9)*x4 + (sin(x7)*sin(x8)*sin(x9) + cos(x7)*cos(x9))*x5 + (cos(x7)*sin(x8)*sin(x9) - sin(x7)*cos(x9))*x6
  x3: sin(x8)*x4 - sin(x7)*cos(x8)*x5 - cos(x7)*cos(x8)*x6
  x4: x12*x5 - x11*x6 - g*sin(x8)
  x5: x10*x6 - x12*x4 + g*cos(x8)*sin(x7)
  x6: x11*x4 - x10*x5 + g*cos(x8)*cos(x7) - (m*g - 10*(x3 - 1) + 3*x6)/m
  x7: x10 + tan(x8)*(sin(x7)*x11 + cos(x7)*x12)
  x8: cos(x7)*x11 - sin(x7)*x12
  x9: (sin(x7)*x11 + cos(x7)*x12)/cos(x8)
  x10: ((Jy - Jz)*x11*x12 - x7 - x10)/Jx
  x11: ((Jz - Jx)*x10*x12 - x8 - x11)/Jy
  x12: (Jx - Jy)*x10*x11/Jz
initial:
  box:
    x1: [-0.4, 0.4]
    x2: [-0.4, 0.4]
    x3: [-0.4, 0.4]
    x4: [-0.4, 0.4]
    x5: [-0.4, 0.4]
    x6: [-0.4, 0.4]
    x7: [0.0, 0.0]
    x8: [0.0, 0.0]
    x9: [0.0, 0.0]
    x10: [0.0, 0.0]
    x11: [0.0, 0.0]
    x12: [0.0, 0.0]
horizon: 5.0
spec:
  always: ["x3 <= 1.4"]
  during:
    - {from: 1.0, to: 5.0, holds: ["x3 >= 0.9"]}
  finally: ["x3 >= 0.98", "x3 <= 1.02"]
