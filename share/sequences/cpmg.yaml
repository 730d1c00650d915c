# A train of eight echoes within TE, which slows the evolution of couplings.
events:
  - pulse: 90
  - keep: -1
  - repeat: 4
    events:
      - delay: te/16
      - pulse: {flip: 180, phase: 90}
      - keep: 1
      - delay: te/8
      - pulse: {flip: 180, phase: 90}
      - keep: -1
      - delay: te/16
