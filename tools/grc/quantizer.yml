# A draft, which tools/block_files.py completes.
id: temquant_quantizer
label: Interval Quantizer
category: '[Time Encoding]'
flags: [python]

parameters:
- {id: quantizer, dtype: string, hide: none, option_labels: [Power Law, Uniform, Lloyd-Max, 'None', Counts of the Clock]}
- id: bits
  label: Bits per Event
  hide: none
  unused: quantizer in ('none', 'counts') or (timing == 'predictive' and entropy and step is not None)
- id: gamma
  hide: none
  unused: quantizer in ('none', 'counts', 'uniform', 'lloyd-max') or (timing == 'predictive' and entropy and step is not None)
- {id: timing, hide: none, unused: "quantizer in ('none', 'counts')"}
- {id: entropy, label: Entropy Coding, unused: "quantizer in ('none', 'counts')"}
- id: step
  label: Step (mean intervals)
  hide: none
  unused: quantizer in ('none', 'counts') or timing != 'predictive' or not entropy
- id: density
  option_labels: [Learn from the Stream, Uniform Amplitudes, Gaussian Amplitudes, Laplace Amplitudes]
  hide: part
  unused: quantizer in ('none', 'counts') or timing == 'predictive' or codebook
- id: codebook
  label: Codebook File
  dtype: file_open
  default: ''
  hide: "${ 'all' if quantizer in ('none', 'counts') or timing == 'predictive' else 'none' if codebook else 'part' }"
  help: "Takes the density from a file made by 'temquant encode --save-codebook'. Bits, gamma and timing are still those set here, unless the file's levels were edited: then they are used."
- {id: levels, unused: "quantizer in ('none', 'counts') or timing == 'predictive'"}
- {id: compander, unused: "quantizer in ('none', 'counts')"}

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
  ${ quantizer in ('none', 'counts') or compander is None or callable(compander)
  # Compander must be a function, or None }
- >-
  ${ quantizer in ('none', 'counts') or timing == 'predictive' or levels is None or compander is None
  # Levels and Compander each say where the levels lie: give one }
- >-
  ${ quantizer in ('none', 'counts') or timing == 'predictive' or levels is None or
  (2 <= len(levels) <= 65536 and levels[0] > 0 and list(levels) == sorted(set(levels)))
  # Levels must be 2 to 65536 rising intervals, in seconds }

templates:
  imports: from gnuradio import temquant
  make: |-
    <%
        coded = quantizer() not in ('none', 'counts')
        stepped = coded and timing == 'predictive' and entropy() and step() is not None
    %>\
    temquant.quantizer(
    @keywords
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

documentation: |-
  Turns firing intervals into codewords. The codebook travels in the tags, so the other end needs no settings and can start in mid-stream.

  Input:
      in: intervals (floats) from a Time Encoder or an Event Source.
      command (optional): a dict, or a pair, with a new value of: @live. These also follow variables and sliders, from the next frame. A bad value is logged, and changes nothing.

  Output:
      Codewords as bytes: one for up to 8 bits; otherwise two, low byte first. A Framer or a .tem Sink packs them.

  Parameters:
      @parameters

  Tags:
      tem_frame (in, out): on the first item of the frames that travel together. The quantizer adds their codebooks.

file_format: 1
