# Written by tools/block_files.py from the settings and tools/grc/event_source.yml. Edit those.
id: temquant_event_source
label: Event Source
category: '[Time Encoding]'
flags:
- python
parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: edges
  label: Edges
  dtype: enum
  default: None
  options:
  - None
  - rising
  - falling
  - both
  option_labels:
  - None (a List)
  - Rising
  - Falling
  - Both
- id: level
  label: Level
  dtype: raw
  default: None
  hide: ${ 'all' if edges == 'None' else 'none' }
- id: events
  label: Values
  dtype: enum
  default: times
  options:
  - times
  - intervals
  option_labels:
  - Firing Times
  - Intervals
  hide: ${ 'none' if edges == 'None' else 'all' }
- id: clock
  label: Counter Clock (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if clock is None else 'none' }
- id: wrap
  label: Counter Wrap (ticks)
  dtype: raw
  default: None
  hide: ${ 'none' if edges == 'None' and events == 'times' and (clock is not None or circuit) else 'all' }
- id: channel
  label: Channel
  dtype: raw
  default: None
  hide: ${ 'part' if channel is None else 'none' }
- id: reading
  label: Reading Options
  dtype: raw
  default: None
  hide: ${ 'part' if reading is None else 'none' }
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: '50'
  hide: none
- id: bias
  label: Bias
  dtype: real
  default: '1.2'
  hide: none
- id: threshold
  label: Threshold
  dtype: real
  default: '0.0015'
  hide: none
- id: kappa
  label: Kappa
  dtype: real
  default: '1.0'
  hide: ${ 'part' if kappa == 1.0 else 'none' }
- id: peak
  label: Peak
  dtype: raw
  default: None
  hide: ${ 'part' if peak is None else 'none' }
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if samp_rate is None else 'none' }
- id: repair
  label: Repair
  dtype: bool
  default: 'True'
  hide: ${ 'part' if repair else 'none' }
- id: offset
  label: Offset
  dtype: raw
  default: None
  hide: ${ 'part' if offset is None else 'none' }
- id: circuit
  label: Circuit File
  category: Circuit
  dtype: file_open
  default: ''
  hide: ${ 'none' if circuit else 'part' }
- id: machine
  label: Machine
  category: Circuit
  dtype: enum
  default: None
  options:
  - None
  - if
  - asdm
  - gated
  option_labels:
  - Default
  - Integrate-and-Fire
  - Asynchronous Sigma-Delta
  - Gated Integrate-and-Fire
  hide: ${ 'part' if machine == 'None' else 'none' }
- id: polarity
  label: Polarity
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if polarity is None else 'none' }
- id: leak
  label: Leak (s)
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if leak is None else 'none' }
- id: reset_time
  label: Reset Time (s)
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if reset_time is None else 'none' }
- id: jitter
  label: Jitter (s)
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if jitter is None else 'none' }
- id: threshold_noise
  label: Threshold Noise
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if threshold_noise is None else 'none' }
- id: delay
  label: Delay (s)
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if delay is None else 'none' }
- id: square
  label: Square
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if square is None else 'none' }
- id: cube
  label: Cube
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if cube is None else 'none' }
outputs:
- domain: stream
  dtype: float
asserts:
- '${ clock is None or 1e-30 <= clock <= 1e30 # Counter Clock (Hz) must be positive, or None }'
- '${ 1e-30 <= bandwidth <= 1e30 # Bandwidth (Hz) must be positive }'
- '${ 1e-30 <= bias <= 1e30 # Bias must be positive }'
- '${ 1e-30 <= threshold <= 1e30 # Threshold must be positive }'
- '${ 1e-30 <= kappa <= 1e30 # Kappa must be positive }'
- '${ peak is None or 1e-30 <= peak <= 1e30 # Peak must be positive, or None }'
- '${ samp_rate is None or 1e-30 <= samp_rate <= 1e30 # Sample Rate (Hz) must be positive, or None }'
- '${ offset is None or abs(offset) < float(''inf'') # Offset must be a finite number, or None }'
- '${ machine != ''asdm'' or not (leak or reset_time) # The Asynchronous Sigma-Delta machine has no Leak and no Reset Time }'
- '${ machine != ''gated'' or clock is not None # The Gated Integrate-and-Fire machine needs a Clock }'
- '${ leak is None or 1e-30 <= leak <= 1e30 # Leak (s) must be positive, or None }'
- '${ reset_time is None or 0 <= reset_time <= 1e30 # Reset Time (s) must be 0 or positive, or None }'
- '${ jitter is None or 0 <= jitter <= 1e30 # Jitter (s) must be 0 or positive, or None }'
- '${ threshold_noise is None or 0 <= threshold_noise <= 0.2 # Threshold Noise must be from 0 to 0.2, or None }'
- '${ delay is None or abs(delay) < float(''inf'') # Delay (s) must be a finite number, or None }'
- '${ square is None or abs(square) < float(''inf'') # Square must be a finite number, or None }'
- '${ cube is None or abs(cube) < float(''inf'') # Cube must be a finite number, or None }'
- '${ len(path) > 0 # Name a file }'
- '${ events != ''times'' or clock is None or wrap is None or (wrap >= 2 and wrap % 1 == 0) # Counter Wrap must be a whole number of 2 or more, or None }'
- '${ channel is None or isinstance(channel, str) or (isinstance(channel, int) and channel >= 0) # Channels are counted from 0 }'
- '${ level is None or abs(level) < float(''inf'') # Level must be a finite number, or None }'
- '${ reading is None or isinstance(reading, dict) # Reading Options must be a dict, or None }'
- '${ reset_time is None or bool(circuit) or 2 * bandwidth * reset_time < 1 # Reset Time must be under the Nyquist interval }'
- '${ bool(circuit) or kappa * threshold * (2 if machine == ''asdm'' else 1) < bias * (1 - 1e-12) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 0.5 / bandwidth) / leak)) if leak else 0.5 / bandwidth - (reset_time or 0)) # This machine fires too seldom for the bandwidth: check it, the bias and the threshold }'
- '${ bool(circuit) or peak is None or kappa * threshold * (2 if machine == ''asdm'' else 1) <= (bias - peak) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 16 / bandwidth) / leak)) if leak else 16 / bandwidth - (reset_time or 0)) # The machine would all but stop at the negative peak: check the peak and the bias }'
- '${ bool(circuit or leak or reset_time) or bias <= 4096 * 2 * bandwidth * kappa * threshold * (2 if machine == ''asdm'' else 1) # Over 4096 events per Nyquist interval: check the threshold and the bandwidth }'
- '${ jitter is None or bool(circuit) or 8 * bandwidth * jitter < 1 # Jitter is in seconds, and must be at most a quarter of the shortest interval }'
- '${ polarity in (None, 0, 1) # Polarity must be 0, 1 or None }'
- '${ samp_rate is None or bool(circuit) or 2 * bandwidth * (1 - 1e-9) <= samp_rate <= 2e6 * bandwidth # Sample Rate must be from 2 to 2e6 times the bandwidth, or None }'
templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.event_source(
        path=${path},
    % if str(clock) not in ('', 'None'):
        clock=${clock},
    % endif
    % if not (circuit() and str(bandwidth).strip('()') == '50'):
        bandwidth=${bandwidth},
    % endif
    % if not (circuit() and str(bias).strip('()') == '1.2'):
        bias=${bias},
    % endif
    % if not (circuit() and str(threshold).strip('()') == '0.0015'):
        threshold=${threshold},
    % endif
    % if not (circuit() and str(kappa).strip('()') == '1.0'):
        kappa=${kappa},
    % endif
    % if str(peak) not in ('', 'None'):
        peak=${peak},
    % endif
    % if str(samp_rate) not in ('', 'None'):
        samp_rate=${samp_rate},
    % endif
    % if str(offset) not in ('', 'None'):
        offset=${offset},
    % endif
    % if str(machine) not in ('', 'None'):
        machine='${machine}',
    % endif
    % if str(leak) not in ('', 'None'):
        leak=${leak},
    % endif
    % if str(reset_time) not in ('', 'None'):
        reset_time=${reset_time},
    % endif
    % if str(jitter) not in ('', 'None'):
        jitter=${jitter},
    % endif
    % if str(threshold_noise) not in ('', 'None'):
        threshold_noise=${threshold_noise},
    % endif
    % if str(delay) not in ('', 'None'):
        delay=${delay},
    % endif
    % if str(square) not in ('', 'None'):
        square=${square},
    % endif
    % if str(cube) not in ('', 'None'):
        cube=${cube},
    % endif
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
      File: A text or .npy list of events, or with Edges a waveform or a logic trace.
      Edges: Which edges of a waveform are the events. None if the file is a list.
      Level: Where an edge is timed, in the waveform's unit. None is midway between its two states.
      Values: Firing Times or Intervals.
      Counter Clock (Hz): The values are ticks at this rate. None means that they are seconds.
      Counter Wrap (ticks): Where the counter overflows to 0: 65536 for 16 bits. None if it never does.
      Channel: A column or a wire, by number or by name in quotes, or the rows with this number in a column titled 'channel'.
      Reading Options: What the file does not say, such as a waveform's sample rate: dict(rate=10e6, format='s8').
      Bandwidth (Hz): The signal's highest frequency.
      Bias: What the machine adds before its integrator.
      Threshold: In the signal's unit times seconds.
      Kappa: The integrator's scale. The default is 1.
      Peak: The signal's largest magnitude. None takes it from the intervals.
      Sample Rate (Hz): The rate to reconstruct at. None is 8 times the bandwidth.
      Repair: Put missed events back, and take spurious ones out.
      Offset: What is taken off before the machine and put back by the reconstructor, in the signal's unit. It is that of I and Q alike. The default is 0.
      Circuit File: From 'temquant calibrate' or 'temquant design'. It gives every setting that is left at its default here.
      Machine: The kind of machine: integrate-and-fire, asynchronous sigma-delta, gated integrate-and-fire. The default is if.
      Polarity: For an ASDM, 1 if the integrator falls between the first two events, 0 if it rises. None is 1, or with both edges 0 if the first of them rises.
      Leak (s): The integrator's time constant, in seconds. The default is no leak.
      Reset Time (s): How long the integrator is held at zero after an event, in seconds. The gated machine rounds it up to whole ticks. The default is 0.
      Jitter (s): The rms error of each time stamp, in seconds. The default is 0.
      Threshold Noise: The rms error of the threshold at each event, as a share of it, from 0 to 0.2. The default is 0.
      Delay (s): How much later the machine sees the signal, in seconds. The reconstructor takes it off. It is at most two Nyquist intervals, and may be negative. The default is 0.
      Square: The factor of u^2 in what is integrated, where u is the signal less its offset, in 1 / the signal's unit. The default is 0.
      Cube: The factor of u^3 in what is integrated, in 1 / the signal's unit squared. The default is 0.

  Tags:
      tem_frame (out): on the first interval of each frame.
file_format: 1
