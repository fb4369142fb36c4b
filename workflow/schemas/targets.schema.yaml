$schema: https://json-schema.org/draft/2020-12/schema
description: What the benchmark's measurements are compared with.
type: object
additionalProperties: false
required: [targets, peers]
properties:
  targets:
    type: array
    items:
      type: object
      additionalProperties: false
      required: [problem, quantity, at_most]
      properties:
        problem: {type: string}
        quantity: {description: A column of results/tables/benchmarks.csv., type: string}
        at_most: {description: The target., type: number}
        aim: {description: A harder target., type: number}
  peers:
    type: array
    items:
      type: object
      additionalProperties: false
      required: [problem, tool, source]
      dependentRequired: {quantity: [value], value: [quantity]}
      properties:
        problem: {type: string}
        tool: {type: string}
        source: {description: A key to the sources in docs/benchmarks.md., type: string}
        seconds: {description: The tool's time., type: number}
        quantity: {description: A column of results/tables/benchmarks.csv., type: string}
        value: {description: The tool's value of that quantity., type: number}
