$schema: https://json-schema.org/draft/2020-12/schema
description: Statements about the runs of the reproduction.
type: array
minItems: 1
$defs:
  range: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
items:
  type: object
  additionalProperties: false
  required: [claim, run, quantity]
  dependentRequired: {paper: [agrees], agrees: [paper]}
  anyOf: [required: [paper], required: [band]]
  properties:
    claim: {description: What is measured., type: string}
    run: {description: "benchmark/norm/run", type: string}
    quantity: {description: A column of results/tables/runs.csv., type: string}
    paper: {description: What the paper says., type: string}
    agrees: {description: Values that count as reproducing the paper., $ref: "#/$defs/range"}
    band: {description: A value outside it fails the workflow., $ref: "#/$defs/range"}
