# robot_arm.yaml with the same centre, weight and radius in the ℓ∞ norm: a parallelotope.
name: robot_arm_linf
states: [q1, q2, z1, z2]
# `inertia` is the paper's M L^2 / 3, with M = 1 and L = sqrt(3).
parameters: {u1: 2.0, u2: 1.0, m: 1.0, inertia: 1.0, kp1: 2.0, kp2: 1.0, kd1: 2.0, kd2: 1.0}
dynamics:
  q1: z1
  q2: z2
  z1: (-2*m*q2*z1*z2 - kd1*z1 + kp1*(u1 - q1)) / (m*q2**2 + inertia)
  z2: q2*z1**2 + (-kd2*z2 + kp2*(u2 - q2)) / m
initial:
  center: [1.505, 1.505, 0.005, 0.005]
  radius: 0.1
  weight:
    - [2.5063, -0.0276, 0.9436, 0.0280]
    - [-0.0276, 2.4722, 0.0013, 0.9537]
    - [0.9436, 0.0013, 2.2441, 0.0151]
    - [0.0280, 0.9537, 0.0151, 2.2845]
  norm: inf
horizon: 10.0
