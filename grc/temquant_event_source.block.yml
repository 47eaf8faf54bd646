id: temquant_event_source
label: Event Source
category: '[Time Encoding]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: events
  label: Values
  dtype: enum
  default: times
  options: [times, intervals]
  option_labels: [Firing Times, Intervals]
- id: clock
  label: Counter Clock (Hz)
  dtype: raw
  default: None
  hide: "${ 'part' if clock is None else 'none' }"
- id: wrap
  label: Counter Wrap (ticks)
  dtype: raw
  default: None
  hide: "${ 'none' if events == 'times' and (clock is not None or circuit) else 'all' }"
- id: channel
  label: Channel
  dtype: raw
  default: None
  hide: "${ 'part' if channel is None else 'none' }"
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: '50'
- id: bias
  label: Bias
  dtype: real
  default: '1.2'
- id: threshold
  label: Threshold
  dtype: real
  default: '0.0015'
- id: kappa
  label: Kappa
  dtype: real
  default: '1.0'
  hide: "${ 'part' if kappa == 1 else 'none' }"
- id: peak
  label: Peak
  dtype: raw
  default: None
  hide: "${ 'part' if peak is None else 'none' }"
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: raw
  default: None
  hide: "${ 'part' if samp_rate is None else 'none' }"
- id: circuit
  label: Circuit File
  category: Circuit
  dtype: file_open
  default: ''
  hide: "${ 'none' if circuit else 'part' }"
- id: machine
  label: Machine
  category: Circuit
  dtype: enum
  default: None
  options: [None, if, asdm]
  option_labels: [Default, Integrate-and-Fire, Asynchronous Sigma-Delta]
  hide: "${ 'part' if machine == 'None' else 'none' }"
- id: leak
  label: Leak (s)
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if leak is None else 'none' }"
- id: reset_time
  label: Reset Time (s)
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if reset_time is None else 'none' }"
- id: jitter
  label: Jitter (s)
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if jitter is None else 'none' }"
- id: threshold_noise
  label: Threshold Noise
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if threshold_noise is None else 'none' }"
- id: offset
  label: Offset
  dtype: raw
  default: None
  hide: "${ 'part' if offset is None else 'none' }"
- id: polarity
  label: Polarity
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if polarity is None else 'none' }"
- id: repair
  label: Repair
  dtype: bool
  default: 'True'
  hide: "${ 'part' if repair else 'none' }"

outputs:
- domain: stream
  dtype: float

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ len(path) > 0
  # Name a file }
- >-
  ${ clock is None or 0 < clock < float('inf')
  # Counter Clock must be positive, or None }
- >-
  ${ events != 'times' or clock is None or wrap is None or (wrap >= 2 and wrap % 1 == 0)
  # Counter Wrap must be a whole number of 2 or more, or None }
- >-
  ${ channel is None or (isinstance(channel, int) and channel >= 0)
  # Channels are counted from 0 }
- >-
  ${ 1e-30 <= bandwidth <= 1e30
  # Bandwidth must be positive }
- >-
  ${ 1e-30 <= bias <= 1e30
  # Bias must be positive }
- >-
  ${ 1e-30 <= threshold <= 1e30
  # Threshold must be positive }
- >-
  ${ 1e-30 <= kappa <= 1e30
  # Kappa must be positive }
- >-
  ${ peak is None or 1e-30 <= peak <= 1e30
  # Peak must be positive, or None }
- >-
  ${ leak is None or 1e-30 <= leak <= 1e30
  # Leak is a time constant: it must be positive, or None }
- >-
  ${ reset_time is None or 0 <= reset_time and (bool(circuit) or 2 * bandwidth * reset_time < 1)
  # Reset Time must be from 0 to under the Nyquist interval }
- >-
  ${ machine != 'asdm' or not (leak or reset_time)
  # The sigma-delta modulator has no leak and no reset time }
- >-
  ${ bool(circuit) or kappa * threshold * (2 if machine == 'asdm' else 1) <
  bias * (1 - 1e-12) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 0.5 / bandwidth) / leak))
  if leak else 0.5 / bandwidth - (reset_time or 0))
  # This machine fires too seldom for the bandwidth: check it, the bias and the threshold }
- >-
  ${ bool(circuit) or peak is None or kappa * threshold * (2 if machine == 'asdm' else 1) <=
  (bias - peak) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 16 / bandwidth) / leak))
  if leak else 16 / bandwidth - (reset_time or 0))
  # The machine would all but stop at the negative peak: check the peak and the bias }
- >-
  ${ bool(circuit or leak or reset_time) or
  bias <= 4096 * 2 * bandwidth * kappa * threshold * (2 if machine == 'asdm' else 1)
  # Over 4096 events per Nyquist interval: check the threshold and the bandwidth }
- >-
  ${ jitter is None or 0 <= jitter and (bool(circuit) or 8 * bandwidth * jitter < 1)
  # Jitter is in seconds, and must be from 0 to a quarter of the shortest interval }
- >-
  ${ threshold_noise is None or 0 <= threshold_noise <= 0.2
  # Threshold Noise is a share of the threshold, from 0 to 0.2 }
- >-
  ${ offset is None or abs(offset) < float('inf')
  # Offset must be a finite number, or None }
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
    % for name, default in dict(bandwidth='50', bias='1.2', threshold='0.0015', kappa='1.0').items():
    % if not (circuit() and str(context[name]).strip('()') == default):
        ${name}=${context[name]},
    % endif
    % endfor
    % for name in 'leak reset_time jitter threshold_noise offset polarity'.split():
    % if str(context[name]) not in ('', 'None'):
        ${name}=${context[name]},
    % endif
    % endfor
    % if machine != 'None':
        machine='${machine}',
    % endif
    % if circuit():
        circuit=${circuit},
    % endif
        repair=${repair},
        peak=${peak or None},
        samp_rate=${samp_rate or None},
        events='${events}',
        clock=${clock or None},
    % if events == 'times' and (clock() is not None or circuit()):
        wrap=${wrap or None},
    % endif
        channel=${channel or None})

documentation: |-
  Plays the events of a machine in hardware or in another toolbox, in place of a Time Encoder. The settings describe that machine. Missed and spurious events are repaired; the console says where, and warns if the events do not fit the machine.

  Input:
      None.

  Output:
      Firing intervals in seconds, as floats, in frames.

  Parameters:
      File: a text or .npy list of events.
      Values: Firing Times or Intervals.
      Counter Clock (Hz): the values are ticks at this rate. None means that they are seconds.
      Counter Wrap (ticks): where the counter overflows to 0: 65536 for 16 bits. None if it never does.
      Channel: a column, or the rows with this number in a column titled 'channel'.
      Bandwidth (Hz): the signal's highest frequency.
      Bias: what the machine adds before its integrator.
      Threshold: in the signal's unit times seconds.
      Kappa: the integrator's scale.
      Peak: the signal's largest magnitude. None takes it from the intervals.
      Sample Rate (Hz): the rate to reconstruct at. None is 8 times the bandwidth.
      Circuit File: from temquant calibrate or design. It gives every setting that is left at its default here.
      Machine: integrate-and-fire, or the asynchronous sigma-delta modulator (ASDM).
      Leak (s): the integrator's time constant. None is no leak.
      Reset Time (s): how long the integrator is held at zero after an event.
      Jitter (s): the rms error of each time stamp. It weighs the fit; None takes it from the residual.
      Threshold Noise: the threshold's rms error, as a share of it. It weighs the fit.
      Offset: what was taken off before the machine; the reconstructor puts it back.
      Polarity: for an ASDM, 1 or None if the integrator falls between the first two events, 0 if it rises.
      Repair: put missed events back, and take spurious ones out.

  Tags:
      tem_frame (out): on the first interval of each frame.

file_format: 1
