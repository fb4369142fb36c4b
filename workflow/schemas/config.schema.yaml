$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's configuration.
type: object
additionalProperties: false
required: [benchmarks, claims, comparison, random_systems, sharded]
$defs:
  problem:
    type: object
    additionalProperties: false
    required: [title, model]
    properties:
      title: {type: string}
      model: {$ref: "#/$defs/model"}
  count: {type: integer, minimum: 1}
  positive: {type: number, exclusiveMinimum: 0}
  norm: {enum: [l1, l2, linf]}
  model: {description: Path of a model file., type: string, minLength: 1}
  name: {pattern: "^[A-Za-z0-9_]+$"}
  sizes: {type: array, minItems: 2, uniqueItems: true, items: {$ref: "#/$defs/count"}}
  window:
    description: "[[left, right], [bottom, top]]"
    type: array
    minItems: 2
    maxItems: 2
    items: {type: array, minItems: 2, maxItems: 2, items: {type: number}}
properties:
  seed: {description: Seed of all sampling., type: integer, minimum: 0, default: 0}
  samples:
    description: Trajectories for each benchmark and norm.
    type: integer
    minimum: 30
    default: 1500
  norms:
    description: The norms to run. The paper's figures need l2.
    type: array
    uniqueItems: true
    items: {$ref: "#/$defs/norm"}
    contains: {const: l2}
    default: [l2, l1, linf]
  euler_allowance:
    description: How far above 1 an Euler sample's gauge may be in an Euler tube.
    type: number
    minimum: 0
    default: 0.005
  known_escapes:
    description: Runs of the paper's method whose Euler gauge is reported but does not fail.
    type: array
    items: {type: string, pattern: "^[^/]+/l(1|2|inf)/paper-printed-(tight|loose)$"}
    default: []
  claims: {description: Path of the file of claims and bands., type: string}
  pages:
    description: Markdown files whose marked tables the `publish` targets refresh.
    type: array
    items: {type: string}
    default: []
  benchmarks:
    description: The benchmarks of the reproduction, by name.
    type: object
    minProperties: 1
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [title, model, schedule]
      properties:
        title: {description: The name in figures and tables., type: string}
        model: {$ref: "#/$defs/model"}
        schedule:
          description: The settings of the paper's Algorithm 1.
          type: object
          additionalProperties: false
          required: [step, gamma, max_cost, phases]
          properties:
            step: {description: The Euler step., $ref: "#/$defs/positive"}
            gamma: {description: The step size of iLQR., $ref: "#/$defs/positive"}
            max_cost: {description: A forward pass stops when Φ exceeds this., type: number}
            phases:
              description: Each phase starts from the best iterate so far.
              type: array
              minItems: 1
              items:
                type: object
                additionalProperties: false
                required: [iterations, regularizer]
                properties:
                  iterations: {$ref: "#/$defs/count"}
                  regularizer: {description: The paper's R., $ref: "#/$defs/positive"}
        figure:
          description: How the benchmark is drawn.
          type: object
          additionalProperties: false
          default: {}
          properties:
            box: {description: Which box the plotted run uses., enum: [tight, loose], default: tight}
            iterates:
              description: The iterates to check and draw.
              type: array
              minItems: 1
              maxItems: 4
              uniqueItems: true
              items:
                anyOf: [$ref: "#/$defs/count", {type: string, pattern: "^best of phase [1-9][0-9]*$"}]
              default: [1, best of phase 1]
            cost_against: {description: The axis of the Φ plot., enum: [iteration, time], default: iteration}
            every: {description: Euler steps between drawn sets., $ref: "#/$defs/count", default: 10}
            limits: {$ref: "#/$defs/window"}
            inset: {$ref: "#/$defs/window"}
  immrax: {description: Whether `benchmarks` also runs immrax., type: boolean, default: false}
  baseline:
    description: A git commit that `benchmarks` also times, side by side with the working tree.
    type: string
    minLength: 1
  comparison:
    description: The target `benchmarks`.
    type: object
    additionalProperties: false
    required: [samples, peers, problems, scaling]
    properties:
      samples: {description: Trajectories for each problem., $ref: "#/$defs/count"}
      peers: {description: Path of the file of figures quoted for other tools., type: string}
      memory:
        description: Names under `problems` whose working memory must not grow with the horizon.
        type: array
        items: {type: string}
        default: []
      immrax_benchmarks:
        description: Names that stand under both `benchmarks` and `problems`.
        type: array
        items: {type: string}
        default: []
      problems:
        type: object
        minProperties: 1
        propertyNames: {$ref: "#/$defs/name"}
        additionalProperties: {$ref: "#/$defs/problem"}
      scaling:
        type: object
        additionalProperties: false
        required: [states, steps, pieces]
        properties:
          states: {description: Numbers of states., $ref: "#/$defs/sizes", items: {multipleOf: 2}}
          steps: {description: Horizons; the steps grow with them., $ref: "#/$defs/sizes"}
          pieces: {description: Numbers of pieces., $ref: "#/$defs/sizes"}
      targets:
        description: Figures with a target, measured if `baseline` is given. Names are of `problems`.
        type: object
        additionalProperties: false
        required: [first_command, restarts, monitor, cores, size, sizes, rounds]
        properties:
          first_command: {description: A small problem., type: string}
          restarts: {description: Problems for `start_from`., type: array, items: {type: string}}
          monitor: {description: Path of the page with the monitor., type: string}
          cores: {description: A problem of many pieces., $ref: "#/$defs/problem"}
          size: {description: The problem to copy. Its box must be by name., $ref: "#/$defs/problem"}
          sizes:
            type: object
            additionalProperties: false
            required: [copies, ring, disturbances]
            properties:
              copies: {$ref: "#/$defs/count"}
              ring: {$ref: "#/$defs/count"}
              disturbances: {$ref: "#/$defs/count"}
          rounds: {description: The most rounds behind a ratio of times., $ref: "#/$defs/count"}
  hard:
    description: The target `hard`.
    type: object
    additionalProperties: false
    default: {}
    properties:
      problems:
        description: Path of the file that lists them.
        type: string
        default: config/hard.yaml
      time_budget: {description: Seconds for each., type: number, exclusiveMinimum: 0, default: 60}
  loops:
    description: The target `loops`.
    type: object
    additionalProperties: false
    default: {}
    properties:
      problems:
        description: Path of the file that lists them.
        type: string
        default: config/loops.yaml
      time_budget: {description: Seconds for each., type: number, exclusiveMinimum: 0, default: 300}
  networks:
    description: The folder with the networks of the target `loops`. Without it, those are left out.
    type: [string, "null"]
    default: null
  random_systems:
    description: The target `random_systems`.
    type: object
    additionalProperties: false
    required: [count, batch]
    properties:
      hybrid: {description: Further systems with modes or switches., type: integer, minimum: 0, default: 0}
      count: {description: Plain ODEs. Their seeds count from 0., $ref: "#/$defs/count"}
      time_budget: {description: Seconds for each solve., type: number, exclusiveMinimum: 0, default: 10}
      batch: {description: Systems in one job., $ref: "#/$defs/count"}
  sharded:
    description: The target `sharded`.
    type: object
    additionalProperties: false
    required: [model, shards]
    properties:
      model: {$ref: "#/$defs/model"}
      shards: {description: The number of jobs., $ref: "#/$defs/count"}
      options: {description: Options of `reach` for each shard., type: object, default: {}}
