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
      - file: chapters/example-2-1
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: chapters/error-bounds-and-rates
      - file: chapters/when-assumptions-fail
      - file: chapters/projection-contraction
      - file: chapters/relatives
  - caption: Applications
    numbered: 1
    chapters:
      - file: chapters/oligopoly-cap
      - file: chapters/network-oligopoly
      - file: chapters/power-allocation
  - caption: The package
    numbered: 1
    chapters:
      - file: chapters/your-own-problem
      - file: chapters/going-faster
      - file: chapters/benchmark
  - caption: In closing
    numbered: 1
    chapters:
      - file: chapters/conclusion
  - caption: Reference
    chapters:
      - file: chapters/notation
      - file: chapters/paper-map
      - file: chapters/problems
      - file: chapters/certificate
      - file: chapters/api
      - file: chapters/bibliography
