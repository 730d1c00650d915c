# MEGA-PRESS with every pulse shaped. It takes two sub-echoes and --edit.
events:
  - pulse: {flip: 90, shape: sinc, duration: 2.6, axis: z}
  - keep: -1
  - delay: te1/2
  - pulse: {flip: 180, shape: sinc, duration: 4.5, axis: x}
  - keep: 1
  - delay: te/4
  - pulse: &editing {flip: 180, shape: gauss, duration: 14, bandwidth: 88, ppm: edit}
  - keep: 1
  - delay: te/4
  - pulse: {flip: 180, shape: sinc, duration: 4.5, axis: y}
  - keep: -1
  - delay: te/4
  - pulse: *editing
  - keep: -1
  - delay: te2/2 - te/4
