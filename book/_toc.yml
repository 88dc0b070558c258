format: jb-book
root: index
parts:
  - caption: Start
    chapters:
      - file: start/install
      - file: start/first-optimization
      - file: start/choosing
  - caption: Tutorials
    chapters:
      - file: tutorials/lab
      - file: tutorials/design
      - file: tutorials/loads
      - file: tutorials/calibration
      - file: tutorials/tuning
      - file: tutorials/policy
  - caption: The method
    chapters:
      - file: method/by-hand
      - file: method/ten-generations
      - file: method/adaptive
      - file: method/pool
      - file: method/paper
      - file: method/choices
  - caption: How to
    chapters:
      - file: how-to/coming-from
      - file: how-to/keras
      - file: how-to/kernel
      - file: how-to/variables
      - file: how-to/constraints
      - file: how-to/noise
      - file: how-to/spreadsheet
      - file: how-to/simulator
      - file: how-to/parallel
      - file: how-to/optuna
      - file: how-to/resuming
  - caption: The paper's experiments
    chapters:
      - file: experiments/overview
      - file: experiments/convergence
      - file: experiments/dimensions-1000
      - file: experiments/large-batch
      - file: experiments/generations
      - file: experiments/hopper
      - file: experiments/ablations
      - file: experiments/sweeps
      - file: experiments/augmentation
      - file: experiments/dynamics
  - caption: Our experiments
    chapters:
      - file: experiments/baselines
      - file: experiments/schedule
      - file: experiments/off-centre
      - file: experiments/bbob
      - file: experiments/valleys
      - file: experiments/noise
      - file: experiments/good-start
      - file: experiments/adaptive-ablation
      - file: experiments/rugged
      - file: experiments/small-batches
      - file: experiments/batch-size
      - file: experiments/constraints
      - file: experiments/objectives
      - file: experiments/pool-ablation
      - file: experiments/advice
      - file: experiments/knowledge
  - caption: Reference
    chapters:
      - file: reference/glossary
      - file: reference/api
      - file: reference/command-line
      - file: reference/problems
      - file: reference/formats
      - file: reference/benchmarks
      - file: reference/limits
      - file: reference/code
      - file: reference/changelog
