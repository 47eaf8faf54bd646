id: temquant_quantizer
label: Interval Quantizer
category: '[Time Encoding]'
flags: [python]

parameters:
- id: quantizer
  label: Quantizer
  dtype: string
  default: power-law
  options: [power-law, uniform, lloyd-max, none]
  option_labels: [Power Law, Uniform, Lloyd-Max, 'None']
- id: bits
  label: Bits per Event
  dtype: int
  default: '4'
  hide: "${ 'all' if quantizer == 'none' or (timing == 'predictive' and entropy and step is not None) else 'none' }"
- id: gamma
  label: Gamma
  dtype: real
  default: '0.1'
  hide: "${ 'all' if quantizer in ('none', 'uniform', 'lloyd-max') or (timing == 'predictive' and entropy and step is not None) else 'none' }"
- id: timing
  label: Timing
  dtype: enum
  default: feedback
  options: [feedback, open-loop, predictive]
  option_labels: [Feedback, Open Loop, Predictive]
  hide: "${ 'all' if quantizer == 'none' else 'none' }"
- id: entropy
  label: Entropy Coding
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: "${ 'all' if quantizer == 'none' else 'none' if entropy else 'part' }"
- id: step
  label: Step (mean intervals)
  dtype: raw
  default: None
  hide: "${ 'none' if quantizer != 'none' and timing == 'predictive' and entropy else 'all' }"
- id: density
  label: Density
  dtype: enum
  default: live
  options: [live, uniform, gaussian, laplace]
  option_labels: [Learn from the Stream, Uniform Amplitudes, Gaussian Amplitudes, Laplace Amplitudes]
  hide: "${ 'all' if quantizer == 'none' or timing == 'predictive' or codebook else 'part' }"
- id: codebook
  label: Codebook File
  dtype: file_open
  default: ''
  hide: "${ 'all' if quantizer == 'none' or timing == 'predictive' else 'none' if codebook else 'part' }"
- id: levels
  label: Levels (s)
  dtype: raw
  default: None
  hide: "${ 'all' if quantizer == 'none' or timing == 'predictive' else 'part' if levels is None else 'none' }"
- id: compander
  label: Compander
  dtype: raw
  default: None
  hide: "${ 'all' if quantizer == 'none' else 'part' if compander is None else 'none' }"

inputs:
- domain: stream
  dtype: float
- domain: message
  id: command
  optional: true

outputs:
- domain: stream
  dtype: byte

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ quantizer == 'none' or (timing == 'predictive' and entropy and step is not None) or 1 <= bits <= 16
  # Bits per Event must be from 1 to 16 }
- >-
  ${ quantizer != 'power-law' or (timing == 'predictive' and entropy and step is not None) or 0 <= gamma <=
  1
  # Gamma must lie between 0 and 1 }
- >-
  ${ quantizer == 'none' or not (timing == 'predictive' and entropy and step is not None) or 1e-30 <= step
  <= 1e30
  # Step must be positive, or None }
- >-
  ${ quantizer == 'none' or compander is None or callable(compander)
  # Compander must be a function, or None }
- >-
  ${ quantizer == 'none' or timing == 'predictive' or levels is None or compander is None
  # Levels and Compander each say where the levels lie: give one }
- >-
  ${ quantizer == 'none' or timing == 'predictive' or levels is None or
  (2 <= len(levels) <= 65536 and levels[0] > 0 and list(levels) == sorted(set(levels)))
  # Levels must be 2 to 65536 rising intervals, in seconds }

templates:
  imports: from gnuradio import temquant
  make: |-
    <%
        coded = quantizer() != 'none'
        stepped = coded and timing == 'predictive' and entropy() and step() is not None
    %>\
    temquant.quantizer(
    % if stepped:
        step=${step},
    % elif coded:
        bits=${bits},
    % endif
    % if quantizer() not in ('none', 'uniform', 'lloyd-max') and not stepped:
        gamma=${gamma},
    % endif
    % if coded and timing != 'predictive' and codebook():
        codebook=${codebook},
    % elif coded and timing != 'predictive':
        density='${density}',
    % endif
    % if coded and timing != 'predictive' and levels() is not None:
        levels=${levels},
    % endif
    % if coded and compander() is not None:
        compander=${compander},
    % endif
    % if coded:
        timing='${timing}',
        entropy=${entropy},
    % endif
        quantizer=${quantizer})
  callbacks:
  - set_bits(${bits})
  - set_gamma(${gamma})

documentation: |-
  Turns firing intervals into codewords. The codebook travels in the tags, so the other end needs no settings and can start in mid-stream.

  Input:
      in: intervals (floats) from a Time Encoder or an Event Source.
      command (optional): a dict, or a pair, with new bits or gamma. A bad value is logged, and changes nothing.

  Output:
      Codewords as bytes: one for up to 8 bits; otherwise two, low byte first. A Framer or a .tem Sink packs them.

  Parameters:
      Quantizer: how the levels are placed. Power Law follows the density of the intervals to the power gamma. None passes the intervals on, as four bytes each.
      Bits per Event: 1 to 16. It can change while running, from the next frame.
      Gamma: 0 (uniform) to 1. It can change while running, from the next frame.
      Timing: Feedback carries each rounding error into the next interval, so time does not drift. Open Loop rounds each interval alone. Predictive quantizes what a predictor gets wrong: less error, more work.
      Entropy Coding: codewords are packed at variable length.
      Step (mean intervals): with Predictive timing and Entropy Coding, a fixed step in place of a number of bits. None uses the bits.
      Density: what the codebook is designed from: the stream itself, or an amplitude law.
      Codebook File: takes the density from a file made by 'temquant encode --save-codebook'. Bits, gamma and timing are still those set here, unless the file's levels were edited: then they are used.
      Levels (s): your own levels, as a list of rising intervals. Their number sets the bits.
      Compander: your own curve, such as lambda x: x**3 + x. It maps an array of values from -1 (the shortest interval) to 1 (the longest) to rising ones.

  Tags:
      tem_frame (in, out): on the first item of the frames that travel together. The quantizer adds their codebooks.

file_format: 1
