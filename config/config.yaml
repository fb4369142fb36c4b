# Every key is described in config/README.md and validated by workflow/schemas/.
seed: 0
samples: 1500
norms: [l2, l1, linf]
euler_allowance: 0.005
# Known not to hold its Euler samples, and reported as such: see docs/reproduction.md.
known_escapes: [van_der_pol/l2/paper-printed-loose]
claims: config/claims.yaml
pages: [docs/reproduction.md, docs/benchmarks.md]

benchmarks:
  van_der_pol:
    title: Van der Pol
    model: config/models/van_der_pol.yaml
    schedule:
      step: 0.01
      gamma: 1.0
      max_cost: -1.75
      phases:
        - {iterations: 750, regularizer: 0.5}
        - {iterations: 750, regularizer: 5.0}
    figure:
      iterates: [1, 100, best of phase 1, best of phase 2]
      cost_against: time
      every: 10
      limits: [[-2.7, 2.7], [-3.3, 3.3]]
      inset: [[1.75, 2.15], [-0.5, 0.0]]
  robot_arm:
    title: Robot arm
    model: config/models/robot_arm.yaml
    schedule:
      step: 0.01
      gamma: 1.0
      max_cost: -0.1
      phases:
        - {iterations: 20, regularizer: 20.0}
    figure:
      box: loose
      iterates: [1, 4, 5, 20]
      every: 50
      limits: [[1.4, 2.2], [0.9, 1.6]]

immrax: false
comparison:
  samples: 1500
  peers: config/peers.yaml
  memory: [lalo20_w005]
  immrax_benchmarks: [van_der_pol, robot_arm]
  problems:
    van_der_pol: {title: "Van der Pol, the paper's", model: config/models/van_der_pol.yaml}
    robot_arm: {title: "Arm, the paper's", model: config/models/robot_arm.yaml}
    robot_arm_linf: {title: "Arm, ℓ∞", model: config/models/robot_arm_linf.yaml}
    vdp_box_00125: {title: "Van der Pol, box 0.0125", model: config/models/vdp_box_00125.yaml}
    vdp_box_005: {title: "Van der Pol, box 0.05", model: config/models/vdp_box_005.yaml}
    vdp_box_01: {title: "Van der Pol, box 0.1", model: config/models/vdp_box_01.yaml}
    lalo20_w001: {title: Laub-Loomis 0.01, model: src/normotope/examples/lalo20_w001.yaml}
    lalo20_w005: {title: Laub-Loomis 0.05, model: src/normotope/examples/lalo20_w005.yaml}
    lalo20_w01: {title: Laub-Loomis 0.1, model: src/normotope/examples/lalo20_w01.yaml}
    vdp_arch19: {title: vdp_arch19, model: src/normotope/examples/vdp_arch19.yaml}
    cvdp23: {title: cvdp23, model: src/normotope/examples/cvdp23.yaml}
    quad20: {title: quad20, model: src/normotope/examples/quad20.yaml}
    lrt_brusselator: {title: lrt_brusselator, model: src/normotope/examples/lrt_brusselator.yaml}
    lrt_vdp: {title: lrt_vdp, model: src/normotope/examples/lrt_vdp.yaml}
    lrt_robot_arm: {title: lrt_robot_arm, model: src/normotope/examples/lrt_robot_arm.yaml}
    bio1: {title: bio1, model: src/normotope/examples/bio1.yaml}
    brusselator: {title: brusselator, model: src/normotope/examples/brusselator.yaml}
    jet_engine: {title: jet_engine, model: src/normotope/examples/jet_engine.yaml}
    lorenz: {title: lorenz, model: src/normotope/examples/lorenz.yaml}
    tank6: {title: tank6, model: src/normotope/examples/tank6.yaml}
  scaling:
    states: [2, 4, 8, 16, 32, 64]
    steps: [20, 60, 200]
    pieces: [8, 24, 80]
  targets:
    first_command: van_der_pol
    restarts: [van_der_pol, robot_arm, lalo20_w001, quad20]
    monitor: docs/online.md
    cores: {title: coupled_vanderpol, model: config/models/hard/coupled_vanderpol.yaml}
    size: {title: Laub-Loomis 0.01, model: src/normotope/examples/lalo20_w001.yaml}
    sizes: {copies: 10, ring: 256, disturbances: 256}
    rounds: 11

random_systems:
  count: 504
  hybrid: 200
  batch: 14
  time_budget: 10

sharded:
  model: src/normotope/examples/cvdp23.yaml
  shards: 8

hard:
  problems: config/hard.yaml
  time_budget: 60

loops:
  problems: config/loops.yaml
  time_budget: 300
