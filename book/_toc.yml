format: jb-book
root: index
parts:
  - caption: Start
    chapters:
      - file: start/install
      - file: start/first-optimization
      - file: start/choosing
  - caption: The method
    chapters:
      - file: method/preparation
      - file: method/training
      - file: method/generation
      - file: method/factorised-loss
      - file: method/choices
      - file: method/adaptive
      - file: method/pool
  - caption: How to
    chapters:
      - file: how-to/keras
      - file: how-to/kernel
      - file: how-to/variables
      - file: how-to/constraints
      - file: how-to/spreadsheet
      - file: how-to/simulator
      - file: how-to/parallel
      - file: how-to/optuna
      - file: how-to/policy
      - file: how-to/resuming
  - caption: Experiments
    chapters:
      - file: experiments/overview
      - file: experiments/convergence
      - file: experiments/dimensions-1000
      - file: experiments/large-batch
      - file: experiments/generations
      - file: experiments/runtime
      - file: experiments/hopper
      - file: experiments/real-eval
      - file: experiments/ablations
      - file: experiments/architectures
      - file: experiments/reconstruction-weight
      - file: experiments/split-factor
      - file: experiments/window-factor
      - file: experiments/augmentation
      - file: experiments/dynamics
      - file: experiments/off-centre
      - file: experiments/bbob
      - file: experiments/noise
      - file: experiments/adaptive-ablation
      - file: experiments/small-batches
      - file: experiments/batch-size
      - file: experiments/constraints
      - file: experiments/objectives
      - file: experiments/pool-ablation
  - caption: Reference
    chapters:
      - file: reference/api
      - file: reference/command-line
      - file: reference/problems
      - file: reference/formats
      - file: reference/benchmarks
      - file: reference/limits
      - file: reference/code
