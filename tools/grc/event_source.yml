# A draft, which tools/block_files.py completes.
id: temquant_event_source
label: Event Source
category: '[Time Encoding]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
  help: A text or .npy list of events, or with Edges a waveform or a logic trace.
- id: edges
  label: Edges
  dtype: enum
  default: None
  options: [None, rising, falling, both]
  option_labels: [None (a List), Rising, Falling, Both]
  help: Which edges of a waveform are the events. None if the file is a list.
- id: level
  label: Level
  dtype: raw
  default: None
  hide: "${ 'all' if edges == 'None' else 'none' }"
  help: Where an edge is timed, in the waveform's unit. None is midway between its two states.
- id: events
  label: Values
  dtype: enum
  default: times
  options: [times, intervals]
  option_labels: [Firing Times, Intervals]
  hide: "${ 'none' if edges == 'None' else 'all' }"
  help: Firing Times or Intervals.
- id: clock
  label: Counter Clock (Hz)
  category: General
  help: The values are ticks at this rate. None means that they are seconds.
- id: wrap
  label: Counter Wrap (ticks)
  dtype: raw
  default: None
  hide: "${ 'none' if edges == 'None' and events == 'times' and (clock is not None or circuit) else 'all' }"
  help: "Where the counter overflows to 0: 65536 for 16 bits. None if it never does."
- id: channel
  label: Channel
  dtype: raw
  default: None
  hide: "${ 'part' if channel is None else 'none' }"
  help: A column or a wire, by number or by name in quotes, or the rows with this number in a column titled 'channel'.
- id: reading
  label: Reading Options
  dtype: raw
  default: None
  hide: "${ 'part' if reading is None else 'none' }"
  help: "What the file does not say, such as a waveform's sample rate: dict(rate=10e6, format='s8')."
- {id: bandwidth, default: '50', hide: none, help: The signal's highest frequency.}
- {id: bias, default: '1.2', hide: none, help: What the machine adds before its integrator.}
- {id: threshold, default: '0.0015', hide: none, help: In the signal's unit times seconds.}
- {id: kappa}
- {id: peak, help: The signal's largest magnitude. None takes it from the intervals.}
- {id: samp_rate, label: Sample Rate (Hz), help: The rate to reconstruct at. None is 8 times the bandwidth.}
- id: circuit
  label: Circuit File
  category: Circuit
  dtype: file_open
  default: ''
  hide: "${ 'none' if circuit else 'part' }"
  help: From 'temquant calibrate' or 'temquant design'. It gives every setting that is left at its default here.
- {id: machine}
- id: polarity
  label: Polarity
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if polarity is None else 'none' }"
  help: For an ASDM, 1 if the integrator falls between the first two events, 0 if it rises. None is 1, or with both edges 0 if the first of them rises.
- id: repair
  label: Repair
  dtype: bool
  default: 'True'
  hide: "${ 'part' if repair else 'none' }"
  help: Put missed events back, and take spurious ones out.

outputs:
- domain: stream
  dtype: float

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ len(path) > 0
  # Name a file }
- >-
  ${ events != 'times' or clock is None or wrap is None or (wrap >= 2 and wrap % 1 == 0)
  # Counter Wrap must be a whole number of 2 or more, or None }
- >-
  ${ channel is None or isinstance(channel, str) or (isinstance(channel, int) and channel >= 0)
  # Channels are counted from 0 }
- >-
  ${ level is None or abs(level) < float('inf')
  # Level must be a finite number, or None }
- >-
  ${ reading is None or isinstance(reading, dict)
  # Reading Options must be a dict, or None }
- >-
  ${ reset_time is None or bool(circuit) or 2 * bandwidth * reset_time < 1
  # Reset Time must be under the Nyquist interval }
- >-
  ${ bool(circuit) or @charge <
  bias * (1 - 1e-12) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 0.5 / bandwidth) / leak))
  if leak else 0.5 / bandwidth - (reset_time or 0))
  # This machine fires too seldom for the bandwidth: check it, the bias and the threshold }
- >-
  ${ bool(circuit) or peak is None or @charge <=
  (bias - peak) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 16 / bandwidth) / leak))
  if leak else 16 / bandwidth - (reset_time or 0))
  # The machine would all but stop at the negative peak: check the peak and the bias }
- >-
  ${ bool(circuit or leak or reset_time) or
  bias <= 4096 * 2 * bandwidth * @charge
  # Over 4096 events per Nyquist interval: check the threshold and the bandwidth }
- >-
  ${ jitter is None or bool(circuit) or 8 * bandwidth * jitter < 1
  # Jitter is in seconds, and must be at most a quarter of the shortest interval }
- >-
  ${ polarity in (None, 0, 1)
  # Polarity must be 0, 1 or None }
- >-
  ${ samp_rate is None or bool(circuit) or 2 * bandwidth * (1 - 1e-9) <= samp_rate <= 2e6 * bandwidth
  # Sample Rate must be from 2 to 2e6 times the bandwidth, or None }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.event_source(
        path=${path},
    @keywords
    % if str(polarity) not in ('', 'None'):
        polarity=${polarity},
    % endif
    % if circuit():
        circuit=${circuit},
    % endif
        repair=${repair},
    % if str(edges) not in ('', 'None'):
        edges='${edges}',
        level=${level or None},
    % else:
        events='${events}',
    % if events == 'times' and (clock() is not None or circuit()):
        wrap=${wrap or None},
    % endif
    % endif
    % if str(reading) not in ('', 'None'):
        reading=${reading},
    % endif
        channel=${channel or None})

documentation: |-
  Plays the events of a machine in hardware or in another toolbox, in place of a Time Encoder. The settings describe that machine. Its jitter and threshold noise are not added, but weigh the fit; without a jitter, the residual gives it. Missed and spurious events are repaired; the console says where, and warns if the events do not fit the machine.

  Input:
      None.

  Output:
      Firing intervals in seconds, as floats, in frames.

  Parameters:
      @parameters

  Tags:
      tem_frame (out): on the first interval of each frame.

file_format: 1
