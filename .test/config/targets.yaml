targets:
  - {problem: van_der_pol, quantity: width_ratio, at_most: 1.1, aim: 1.03}
  - {problem: states-4, quantity: warm_seconds, at_most: 60}
peers:
  - {problem: van_der_pol, tool: A stand-in, source: none, seconds: 1, quantity: width_ratio, value: 2}
