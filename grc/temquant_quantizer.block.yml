# Written by tools/block_files.py from the settings and tools/grc/quantizer.yml. Edit those.
id: temquant_quantizer
label: Interval Quantizer
category: '[Time Encoding]'
flags:
- python
parameters:
- id: quantizer
  label: Quantizer
  dtype: string
  default: power-law
  options:
  - power-law
  - uniform
  - lloyd-max
  - none
  - counts
  option_labels:
  - Power Law
  - Uniform
  - Lloyd-Max
  - None
  - Counts of the Clock
  hide: none
- id: bits
  label: Bits per Event
  dtype: int
  default: '4'
  hide: ${ 'all' if quantizer in ('none', 'counts') or (timing == 'predictive' and entropy and step is not None) else 'none' }
- id: gamma
  label: Gamma
  dtype: real
  default: '0.1'
  hide: ${ 'all' if quantizer in ('none', 'counts', 'uniform', 'lloyd-max') or (timing == 'predictive' and entropy and step is not None) else 'none' }
- id: timing
  label: Timing
  dtype: enum
  default: feedback
  options:
  - feedback
  - open-loop
  - predictive
  option_labels:
  - Feedback
  - Open Loop
  - Predictive
  hide: ${ 'all' if quantizer in ('none', 'counts') else 'none' }
- id: entropy
  label: Entropy Coding
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ 'all' if quantizer in ('none', 'counts') else 'part' if entropy == False else 'none' }
- id: step
  label: Step (mean intervals)
  dtype: raw
  default: None
  hide: ${ 'all' if quantizer in ('none', 'counts') or timing != 'predictive' or not entropy else 'none' }
- id: density
  label: Density
  dtype: enum
  default: live
  options:
  - live
  - uniform
  - gaussian
  - laplace
  option_labels:
  - Learn from the Stream
  - Uniform Amplitudes
  - Gaussian Amplitudes
  - Laplace Amplitudes
  hide: ${ 'all' if quantizer in ('none', 'counts') or timing == 'predictive' or codebook else 'part' }
- id: codebook
  label: Codebook File
  dtype: file_open
  default: ''
  hide: ${ 'all' if quantizer in ('none', 'counts') or timing == 'predictive' else 'none' if codebook else 'part' }
- id: levels
  label: Levels (s)
  dtype: raw
  default: None
  hide: ${ 'all' if quantizer in ('none', 'counts') or timing == 'predictive' else 'part' if levels is None else 'none' }
- id: compander
  label: Compander
  dtype: raw
  default: None
  hide: ${ 'all' if quantizer in ('none', 'counts') else 'part' if compander is None else 'none' }
inputs:
- domain: stream
  dtype: float
- domain: message
  id: command
  optional: true
outputs:
- domain: stream
  dtype: byte
asserts:
- '${ quantizer in (''none'', ''counts'') or (timing == ''predictive'' and entropy and step is not None) or (1 <= bits <= 16 and bits % 1 == 0) # Bits per Event must be a whole number from 1 to 16 }'
- '${ quantizer in (''none'', ''counts'', ''uniform'', ''lloyd-max'') or (timing == ''predictive'' and entropy and step is not None) or 0 <= gamma <= 1 # Gamma must be from 0 to 1 }'
- '${ quantizer in (''none'', ''counts'') or timing != ''predictive'' or not entropy or step is None or 1e-08 <= step <= 1.0 # Step (mean intervals) must be from 1e-08 to 1, or None }'
- '${ quantizer in (''none'', ''counts'') or compander is None or callable(compander) # Compander must be a function, or None }'
- '${ quantizer in (''none'', ''counts'') or timing == ''predictive'' or levels is None or compander is None # Levels and Compander each say where the levels lie: give one }'
- '${ quantizer in (''none'', ''counts'') or timing == ''predictive'' or levels is None or (2 <= len(levels) <= 65536 and levels[0] > 0 and list(levels) == sorted(set(levels))) # Levels must be 2 to 65536 rising intervals, in seconds }'
templates:
  imports: from gnuradio import temquant
  make: |-
    <%
        coded = quantizer() not in ('none', 'counts')
        stepped = coded and timing == 'predictive' and entropy() and step() is not None
    %>\
    temquant.quantizer(
    % if stepped:
        step=${step},
    % elif coded:
        bits=${bits},
    % endif
    % if quantizer() not in ('none', 'counts', 'uniform', 'lloyd-max') and not stepped:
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
      command (optional): a dict, or a pair, with a new value of: bits, gamma. These also follow variables and sliders, from the next frame. A bad value is logged, and changes nothing.

  Output:
      Codewords as bytes: one for up to 8 bits; otherwise two, low byte first. A Framer or a .tem Sink packs them.

  Parameters:
      Quantizer: How the levels are placed. The power law follows the density of the intervals to the power gamma. "none" keeps the intervals as float32. "counts" keeps the counts of the machine's clock, in a causal Rice code. The default is power-law.
      Bits per Event: The bits for each event, from 1 to 16. With your own levels, their number decides. The default is 4.
      Gamma: The power law's exponent, from 0 to 1. 0 gives even levels. The default is 0.1.
      Timing: What is rounded. Feedback carries each rounding error into the next interval. Open-loop rounds each interval alone, so that time drifts. Predictive rounds what a predictor gets wrong: less error, more work. The default is feedback.
      Entropy Coding: Pack codewords at variable length.
      Step (mean intervals): With predictive timing and entropy coding, a fixed step in place of bits, from 1e-8 to 1, in mean intervals.
      Density: What the codebook is designed from. "live" is the intervals of each frame; the other names are laws of amplitudes. The default is live.
      Codebook File: Takes the density from a file made by 'temquant encode --save-codebook'. Bits, gamma and timing are still those set here, unless the file's levels were edited: then they are used.
      Levels (s): Your own levels: 2 to 65,536 rising intervals, in seconds. A frame holds them to 1/65,535 of their range.
      Compander: Your own compressor curve, such as lambda x: x**3 + x. It maps an array of values from -1 (the machine's shortest interval) to 1 (its longest) to rising ones, and the levels are even steps of the result.

  Tags:
      tem_frame (in, out): on the first item of the frames that travel together. The quantizer adds their codebooks.
file_format: 1
