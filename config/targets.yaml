# What `snakemake benchmarks` compares its measurements with. Less is better for every quantity.
# The quantities are the columns of results/tables/benchmarks.csv; see config/README.md.

# A missed target is reported in the table. It does not fail the workflow, as times vary by machine.
targets:
  - {problem: lalo20_w001, quantity: width_x4, at_most: 0.003, aim: 0.0026}
  - {problem: lalo20_w005, quantity: width_x4, at_most: 0.019, aim: 0.0138}
  - {problem: lalo20_w01, quantity: width_x4, at_most: 0.060, aim: 0.030}
  - {problem: vdp_box_00125, quantity: width_ratio, at_most: 1.10, aim: 1.03}
  - {problem: vdp_box_005, quantity: width_ratio, at_most: 1.3, aim: 1.1}
  - {problem: vdp_box_01, quantity: width_ratio, at_most: 1.6, aim: 1.2}
  - {problem: robot_arm_linf, quantity: width_ratio, at_most: 1.3, aim: 1.1}
  # At most the best published figure. The aim is 1.2 times the linearised true set's volume.
  - {problem: lrt_brusselator, quantity: mean_volume, at_most: 9.8e-5, aim: 4.8e-5}
  - {problem: lrt_vdp, quantity: mean_volume, at_most: 3.5e-4, aim: 9.84e-5}
  - {problem: lrt_robot_arm, quantity: mean_volume, at_most: 7.9e-11, aim: 6.12e-11}
  - {problem: van_der_pol, quantity: warm_seconds, at_most: 0.3}
  - {problem: van_der_pol, quantity: first_run_seconds, at_most: 10}
  - {problem: van_der_pol, quantity: second_run_seconds, at_most: 4}
  - {problem: robot_arm, quantity: warm_seconds, at_most: 0.5}
  - {problem: robot_arm, quantity: first_run_seconds, at_most: 10}
  - {problem: robot_arm, quantity: second_run_seconds, at_most: 4}
  - {problem: lalo20_w001, quantity: warm_seconds, at_most: 1.6}
  - {problem: lalo20_w005, quantity: warm_seconds, at_most: 2.9}
  - {problem: lalo20_w01, quantity: warm_seconds, at_most: 23}
  - {problem: vdp_arch19, quantity: warm_seconds, at_most: 1}
  - {problem: quad20, quantity: warm_seconds, at_most: 5}
  - {problem: cvdp23, quantity: warm_seconds, at_most: 30}
  - {problem: states-64, quantity: warm_seconds, at_most: 60}
  - {problem: states-64, quantity: solver_megabytes, at_most: 4000}

# Quoted, not run by the workflow. docs/benchmarks.md gives the source of each letter.
peers:
  - {problem: vdp_box_00125, tool: Flow*, source: a, seconds: 0.32, quantity: width_ratio, value: 1.09}
  - {problem: vdp_box_005, tool: Flow*, source: a, seconds: 0.80, quantity: width_ratio, value: 1.21}
  - {problem: vdp_box_01, tool: Flow*, source: a, seconds: 6.9, quantity: width_ratio, value: 1.53}
  - {problem: robot_arm_linf, tool: Flow*, source: a, seconds: 2.5, quantity: width_ratio, value: 1.13}
  - {problem: vdp_arch19, tool: Flow*, source: a, seconds: 0.92, quantity: width_ratio, value: 1.46}
  - {problem: lalo20_w001, tool: Flow*, source: a, seconds: 8.0, quantity: width_ratio, value: 1.05}
  - {problem: lalo20_w005, tool: Flow*, source: a, seconds: 14.6, quantity: width_ratio, value: 1.11}
  - {problem: lalo20_w01, tool: Flow*, source: a, seconds: 23.6, quantity: width_ratio, value: 1.27}
  - {problem: lalo20_w001, tool: CORA, source: b, seconds: 9.3, quantity: width_x4, value: 0.004}
  - {problem: lalo20_w005, tool: CORA, source: b, seconds: 17, quantity: width_x4, value: 0.042}
  - {problem: lalo20_w01, tool: CORA, source: b, seconds: 248, quantity: width_x4, value: 0.060}
  - {problem: cvdp23, tool: CORA, source: b, seconds: 571}
  - {problem: lalo20_w001, tool: JuliaReach, source: b, seconds: 1.1, quantity: width_x4, value: 0.003}
  - {problem: lalo20_w005, tool: JuliaReach, source: b, seconds: 0.7, quantity: width_x4, value: 0.019}
  - {problem: lalo20_w01, tool: JuliaReach, source: b, seconds: 0.9, quantity: width_x4, value: 0.031}
  - {problem: cvdp23, tool: JuliaReach, source: b, seconds: 0.4}
  - {problem: lrt_brusselator, tool: LRT-NG, source: c, quantity: mean_volume, value: 1.5e-4}
  - {problem: lrt_brusselator, tool: Flow*, source: c, quantity: mean_volume, value: 9.8e-5}
  - {problem: lrt_brusselator, tool: CAPD, source: c, quantity: mean_volume, value: 3.6e-4}
  - {problem: lrt_vdp, tool: LRT-NG, source: c, quantity: mean_volume, value: 4.2e-4}
  - {problem: lrt_vdp, tool: Flow*, source: c, quantity: mean_volume, value: 3.5e-4}
  - {problem: lrt_vdp, tool: CAPD, source: c, quantity: mean_volume, value: 1.5e-3}
  - {problem: lrt_robot_arm, tool: LRT-NG, source: c, quantity: mean_volume, value: 7.9e-11}
  - {problem: lrt_robot_arm, tool: Flow*, source: c, quantity: mean_volume, value: 8.7e-10}
  - {problem: lrt_robot_arm, tool: CAPD, source: c, quantity: mean_volume, value: 1.1e-9}
