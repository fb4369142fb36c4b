# A small case of each target that the reproduction leaves out: `make small`.
# Paths are relative to .test/.
claims: ../config/claims.yaml

benchmarks:
  van_der_pol:
    title: Van der Pol
    model: ../config/models/van_der_pol.yaml
    schedule: {step: 0.01, gamma: 1.0, max_cost: -1.75, phases: [{iterations: 5, regularizer: 0.5}]}

comparison:
  samples: 150
  peers: config/peers.yaml
  immrax_benchmarks: [van_der_pol]
  problems:
    van_der_pol: {title: Van der Pol, model: ../config/models/van_der_pol.yaml}
  scaling: {states: [2, 4], steps: [5, 10], pieces: [2, 4]}
  targets:
    first_command: van_der_pol
    restarts: [van_der_pol]
    monitor: ../docs/online.md
    cores: {title: Van der Pol, model: ../config/models/van_der_pol.yaml}
    size: {title: Van der Pol, model: ../config/models/vdp_box_00125.yaml}
    sizes: {copies: 2, ring: 3, disturbances: 2}
    rounds: 1

random_systems: {count: 7, hybrid: 2, batch: 4}

sharded: {model: ../src/normotope/examples/vdp_arch19.yaml, shards: 3}
