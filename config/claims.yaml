# What the reproduction's runs are held to. See config/README.md for the keys and quantities.
# `agrees` decides the table's "Reproduces" column. Leaving `band` fails the workflow.
# The 1500 iterations on Van der Pol are chaotic: a change in rounding moves the iteration counts
# by tens, so those bands are wide. Times vary by machine, and have no band.

# The paper's claims
- claim: "Van der Pol: time that the adjoint alone reaches"
  run: van_der_pol/l2/paper-reversed-tight
  quantity: first_time_reached
  paper: "short of 7"
  agrees: [0, 6.99]
  band: [1.7, 1.8]
- claim: "Van der Pol, printed sign, tight box: time reached"
  run: van_der_pol/l2/paper-printed-tight
  quantity: time_reached
  paper: "7"
  agrees: [7, 7]
  band: [1.7, 6.99]
- claim: "Van der Pol, printed sign, loose box: time reached"
  run: van_der_pol/l2/paper-printed-loose
  quantity: time_reached
  paper: "7"
  agrees: [7, 7]
  band: [1.5, 7]
- claim: "Van der Pol, reversed sign, tight box: time reached"
  run: van_der_pol/l2/paper-reversed-tight
  quantity: time_reached
  paper: "7"
  agrees: [7, 7]
  band: [7, 7]
- claim: "Van der Pol, reversed sign, loose box: time reached"
  run: van_der_pol/l2/paper-reversed-loose
  quantity: time_reached
  paper: "7"
  agrees: [7, 7]
  band: [5, 7]
- claim: "Van der Pol, reversed sign: best iterate of phase 1"
  run: van_der_pol/l2/paper-reversed-tight
  quantity: best_of_phase_1
  paper: "707"
  agrees: [636, 750]
  band: [500, 750]
- claim: "Van der Pol, reversed sign: first iterate to reach t = 7"
  run: van_der_pol/l2/paper-reversed-tight
  quantity: first_complete_iteration
  paper: "in phase 2"
  agrees: [751, 1500]
  band: [751, 1300]
- claim: "Van der Pol: largest gauge of a true trajectory"
  run: van_der_pol/l2/paper-reversed-tight
  quantity: true_gauge
  paper: "at most 1"
  agrees: [0, 1]
  band: [1.2, 2.5]
- claim: "Van der Pol, printed sign, loose box: largest gauge of an Euler sample"
  run: van_der_pol/l2/paper-printed-loose
  quantity: euler_gauge
  paper: "at most 1"
  agrees: [0, 1.005]
  band: [0, 1.5]
- claim: "Van der Pol: seconds for 1500 iterations"
  run: van_der_pol/l2/paper-reversed-tight
  quantity: seconds
  paper: "23.8"
  agrees: [0, 23.8]
- claim: "Arm, printed sign, tight box: first iterate to reach t = 10"
  run: robot_arm/l2/paper-printed-tight
  quantity: first_complete_iteration
  paper: "5"
  agrees: [4, 6]
  band: [1, 1]
- claim: "Arm, printed sign, loose box: time reached"
  run: robot_arm/l2/paper-printed-loose
  quantity: time_reached
  paper: "10"
  agrees: [10, 10]
  band: [6, 9.99]
- claim: "Arm, reversed sign, tight box: first iterate to reach t = 10"
  run: robot_arm/l2/paper-reversed-tight
  quantity: first_complete_iteration
  paper: "5"
  agrees: [4, 6]
  band: [1, 1]
- claim: "Arm, reversed sign, loose box: first iterate to reach t = 10"
  run: robot_arm/l2/paper-reversed-loose
  quantity: first_complete_iteration
  paper: "5"
  agrees: [4, 6]
  band: [3, 6]
- claim: "Arm, reversed sign, loose box: change in Φ from that iterate to the best"
  run: robot_arm/l2/paper-reversed-loose
  quantity: improvement
  paper: "negative"
  agrees: [-.inf, -0.01]
  band: [-.inf, -0.01]
- claim: "Arm: largest gauge of a true trajectory"
  run: robot_arm/l2/paper-reversed-loose
  quantity: true_gauge
  paper: "at most 1"
  agrees: [0, 1]
  band: [0, 1]
- claim: "Arm: seconds for 20 iterations"
  run: robot_arm/l2/paper-reversed-loose
  quantity: seconds
  paper: "7.5"
  agrees: [0, 7.5]

# Final sizes under the paper's schedule, which the paper does not print
- {claim: final Φ, run: van_der_pol/l2/paper-reversed-tight, quantity: final_cost, band: [-11.5, -10]}
- {claim: first Φ, run: robot_arm/l2/paper-reversed-tight, quantity: first_cost, band: [-51.1, -50.8]}
- {claim: final Φ, run: robot_arm/l2/paper-reversed-tight, quantity: final_cost, band: [-52.6, -52]}
- {claim: final Φ, run: robot_arm/l2/paper-reversed-loose, quantity: final_cost, band: [-45, -43]}

# The paper's own two runs need only a fifth of `euler_allowance`
- {claim: Euler gauge, run: van_der_pol/l2/paper-reversed-tight, quantity: euler_gauge, band: [0, 1.001]}
- {claim: Euler gauge, run: robot_arm/l2/paper-reversed-loose, quantity: euler_gauge, band: [0, 1.001]}

# Self-tuned Reach-iLQR
- {claim: final Φ, run: van_der_pol/l2/ilqr, quantity: final_cost, band: [-.inf, -12.3]}
- {claim: final Φ, run: van_der_pol/l1/ilqr, quantity: final_cost, band: [-.inf, -10]}
- {claim: final Φ, run: van_der_pol/linf/ilqr, quantity: final_cost, band: [-.inf, -10]}
- {claim: final Φ, run: robot_arm/l2/ilqr, quantity: final_cost, band: [-.inf, -53]}
- {claim: final Φ, run: robot_arm/l1/ilqr, quantity: final_cost, band: [-.inf, -45]}
- {claim: final Φ, run: robot_arm/linf/ilqr, quantity: final_cost, band: [-.inf, -40]}

# The certified method
- {claim: final Φ, run: van_der_pol/l2/certified, quantity: final_cost, band: [-.inf, -20]}
- {claim: final Φ, run: van_der_pol/l1/certified, quantity: final_cost, band: [-.inf, -18]}
- {claim: final Φ, run: van_der_pol/linf/certified, quantity: final_cost, band: [-.inf, -17]}
- {claim: final Φ, run: robot_arm/l2/certified, quantity: final_cost, band: [-.inf, -57.5]}
- {claim: final Φ, run: robot_arm/l1/certified, quantity: final_cost, band: [-.inf, -51.5]}
- {claim: final Φ, run: robot_arm/linf/certified, quantity: final_cost, band: [-.inf, -50]}
