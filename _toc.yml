format: jb-book
root: chapters/index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: chapters/the-whole-method
      - file: chapters/equilibrium-problems
      - file: chapters/gap-functions
      - file: chapters/exact-penalty
      - file: chapters/descent-and-multipliers
      - file: chapters/algorithm-1
      - file: chapters/algorithm-2
      - file: chapters/error-bounds-and-rates
      - file: chapters/example-2-1
      - file: chapters/when-assumptions-fail
  - caption: The package
    numbered: 1
    chapters:
      - file: chapters/your-own-problem
      - file: chapters/going-faster
      - file: chapters/benchmark
  - caption: Experiments
    numbered: 1
    chapters:
      - file: chapters/oligopoly-cap
      - file: chapters/network-oligopoly
      - file: chapters/power-allocation
      - file: chapters/relatives
      - file: chapters/conclusion
  - caption: Reference
    chapters:
      - file: chapters/notation
      - file: chapters/paper-map
      - file: chapters/api
      - file: chapters/bibliography
