# A pendulum is balanced by its cart's acceleration, which is clipped at first.
states: [x, v, a, r]
disturbances: {w: [-0.1, 0.1]}
definitions: {u: "max(-3, min(3, x + 2*v + 28*a + 8*r)) + w"}
dynamics: {x: v, v: u, a: r, r: 9.81*sin(a) - u*cos(a)}
initial: {box: {x: [-0.1, 0.1], v: [-0.05, 0.05], a: [0.1, 0.2], r: [-0.05, 0.05]}}
horizon: 5
