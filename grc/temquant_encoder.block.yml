id: temquant_encoder
label: Time Encoder
category: '[Time Encoding]'
flags: [python]

parameters:
- id: iq
  label: Sample Type
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Float, Complex]
  hide: part
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: samp_rate / 8
- id: peak
  label: Peak
  dtype: real
  default: '1.0'
- id: bias
  label: Bias
  dtype: raw
  default: None
  hide: "${ 'part' if bias is None else 'none' }"
- id: threshold
  label: Threshold
  dtype: raw
  default: None
  hide: "${ 'part' if threshold is None else 'none' }"
- id: kappa
  label: Kappa
  dtype: real
  default: '1.0'
  hide: "${ 'part' if kappa == 1 else 'none' }"
- id: no_filter
  label: Skip Anti-Alias Filter
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: "${ 'none' if no_filter else 'part' }"
- id: auto_gain
  label: Automatic Gain
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: "${ 'none' if auto_gain else 'part' }"
- id: offset
  label: Offset
  dtype: raw
  default: None
  hide: "${ 'part' if offset is None else 'none' }"
- id: max_delay
  label: Max Delay (s)
  category: Streaming
  dtype: raw
  default: None
  hide: "${ 'part' if max_delay is None else 'none' }"
- id: frame_length
  label: Frame Length (events)
  category: Streaming
  dtype: raw
  default: None
  hide: "${ 'part' if frame_length is None else 'none' }"
- id: idle_timeout
  label: Idle Timeout (s)
  category: Streaming
  dtype: raw
  default: '0.5'
  hide: "${ 'part' if idle_timeout == 0.5 else 'none' }"
- id: burst_tag
  label: Burst Length Tag
  category: Streaming
  dtype: string
  default: ''
  hide: "${ 'none' if burst_tag else 'part' }"
- id: rate_tags
  label: Rate Tags
  category: Streaming
  dtype: enum
  default: auto
  options: [auto, follow, scale]
  option_labels: [Automatic, Follow, Scale to Sample Rate]
  hide: "${ 'part' if rate_tags == 'auto' else 'none' }"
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
- id: clock
  label: Clock (Hz)
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if clock is None else 'none' }"
- id: seed
  label: Seed
  category: Circuit
  dtype: raw
  default: None
  hide: "${ 'part' if seed is None else 'none' }"

inputs:
- domain: stream
  dtype: ${ 'complex' if iq == 'True' else 'float' }
  multiplicity: ${ max(1, min(channels, 64)) }
- domain: message
  id: command
  optional: true

outputs:
- domain: stream
  dtype: float

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ 1 <= channels <= 64
  # Channels must be from 1 to 64 }
- >-
  ${ 1e-30 <= samp_rate <= 1e30
  # Sample Rate must be positive }
- >-
  ${ 1e-30 <= bandwidth <= 1e30
  # Bandwidth must be positive }
- >-
  ${ bandwidth * (1 - 1e-9) <= samp_rate / 2
  # Bandwidth is the highest frequency: use half the sample rate or less }
- >-
  ${ samp_rate <= 2e6 * bandwidth
  # Bandwidth is in Hz, and too narrow for this sample rate: decimate first }
- >-
  ${ 1e-30 <= peak <= 1e30
  # Peak must be positive }
- >-
  ${ 1e-30 <= kappa <= 1e30
  # Kappa must be positive }
- >-
  ${ threshold is None or 1e-30 <= threshold <= 1e30
  # Threshold must be positive, or None }
- >-
  ${ bias is None or (0 if circuit else peak) < bias <= 1e30
  # Bias must exceed the peak, or be None }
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
  ${ bool(circuit) or bias is None or threshold is None or kappa * threshold * (2 if machine == 'asdm' else 1) <
  bias * (1 - 1e-12) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 0.5 / bandwidth) / leak))
  if leak else 0.5 / bandwidth - (reset_time or 0))
  # The mean interval must be under the Nyquist interval: lower the threshold or raise the bias }
- >-
  ${ bool(circuit) or bias is None or threshold is None or kappa * threshold * (2 if machine == 'asdm' else 1) <=
  (bias - peak) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 16 / bandwidth) / leak))
  if leak else 16 / bandwidth - (reset_time or 0))
  # The machine would all but stop at the negative peak: lower the threshold or raise the bias }
- >-
  ${ bool(circuit or leak or reset_time) or threshold is None or
  (bias or 2 * peak) <= 4096 * 2 * bandwidth * kappa * threshold * (2 if machine == 'asdm' else 1)
  # Over 4096 events per Nyquist interval: raise the threshold }
- >-
  ${ bool(circuit or reset_time) or bias is None or threshold is not None or not 0 < 4096 * 0.75 * (bias - peak) < bias
  # Over 4096 events per Nyquist interval: raise the bias }
- >-
  ${ jitter is None or 0 <= jitter and (bool(circuit) or 8 * bandwidth * jitter < 1)
  # Jitter is in seconds, and must be from 0 to a quarter of the shortest interval }
- >-
  ${ threshold_noise is None or 0 <= threshold_noise <= 0.2
  # Threshold Noise is a share of the threshold, from 0 to 0.2 }
- >-
  ${ clock is None or (0 if circuit else 2 * bandwidth) < clock <= 1e30
  # Clock is in Hz, and must tick at least once in the shortest interval }
- >-
  ${ seed is None or (0 <= seed <= 2**53 and seed % 1 == 0)
  # Seed must be a whole number from 0, or None }
- >-
  ${ offset is None or abs(offset) < float('inf')
  # Offset must be a finite number, or None }
- >-
  ${ max_delay is None or max_delay > 0 and (bool(circuit) or
  2 * bandwidth * max_delay > (6 if no_filter and samp_rate >= 16 * bandwidth else 9))
  # Max Delay must be some 10 Nyquist intervals, 5 / bandwidth, or more }
- >-
  ${ idle_timeout is None or 1e-30 <= idle_timeout <= 1e30
  # Idle Timeout must be positive, or None }
- >-
  ${ frame_length is None or (16 <= frame_length <= 262144 and frame_length % 1 == 0)
  # Frame Length must be a whole number from 16 to 262144, or None }

templates:
  imports: from gnuradio import temquant
  make: |-
    <%
        def typed(value, default):
            return not (circuit() and str(value).strip('()') == default)
    %>\
    temquant.encoder(
        samp_rate=${samp_rate},
        bandwidth=${bandwidth if typed(bandwidth, 'samp_rate / 8') else None},
    % if typed(peak, '1.0'):
        peak=${peak},
    % endif
        bias=${bias or None},
        threshold=${threshold or None},
    % if typed(kappa, '1.0'):
        kappa=${kappa},
    % endif
        no_filter=${no_filter},
        auto_gain=${auto_gain},
        iq=${iq},
        channels=${channels},
    % for name in 'offset max_delay leak reset_time jitter threshold_noise clock seed'.split():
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
    % if burst_tag():
        burst_tag=${burst_tag},
    % endif
        idle_timeout=${idle_timeout or None},
        rate_tags='${rate_tags}',
        frame_length=${frame_length or None})
  callbacks:
  - set_peak(${peak})
  - set_samp_rate(${samp_rate})
  - set_bandwidth(${None if circuit() and str(bandwidth).strip('()') == 'samp_rate / 8' else bandwidth})
  - set_offset(${offset or None})
  - set_leak(${leak or None})
  - set_reset_time(${reset_time or None})
  - set_jitter(${jitter or None})
  - set_threshold_noise(${threshold_noise or None})
  - set_clock(${clock or None})

documentation: |-
  A time encoder. It fires each time the integral of (signal - offset + bias) / kappa reaches the threshold, and gives the time between events. The settings travel downstream in tags, so they are typed here only.

  Input:
      in: samples, float or complex; one port for each channel. Samples beyond the peak are clipped, NaN and Inf are taken as zero, and both are counted and logged.
      command (optional): the word flush, which lets out all that is held back; or a dict, or a pair, with a new peak, samp_rate, bandwidth, offset, leak, reset_time, jitter, threshold_noise or clock. These also follow variables and sliders. A bad value is logged, and changes nothing.

  Output:
      Firing intervals in seconds, as floats, in frames. Channels, and I and Q, take turns frame by frame.

  Parameters:
      Sample Type: Float, or Complex for IQ.
      Channels: 1 to 64.
      Sample Rate (Hz): of the input.
      Bandwidth (Hz): the highest frequency to keep; for IQ, half the width of the channel. At most half the sample rate.
      Peak: the largest magnitude of the input about the offset (of I or Q). If it changes while running, bias and threshold then scale with it.
      Bias: added before the integrator; must exceed the peak. None derives it: twice the peak, or more if the threshold needs it.
      Threshold: in the input's unit times seconds; under bias / (2 kappa bandwidth). None makes the longest interval three quarters of the Nyquist interval.
      Kappa: the integrator's scale.
      Skip Anti-Alias Filter: for input that is already limited to the bandwidth.
      Automatic Gain: peak, bias and threshold follow the signal's level.
      Offset: taken off before the machine, and put back by the reconstructor.
      Max Delay (s): the most signal that encoder, quantizer and reconstructor together may hold back.
      Frame Length (events): 16 to 262144. None is short enough for a stock block to join input and reconstruction.
      Idle Timeout (s): when no input has come for so long, all that is held back comes out. None waits for ever.
      Burst Length Tag: the key of a tag that gives each burst's length, such as packet_len. All that is held back comes out at the burst's end.
      Rate Tags: Follow takes rx_rate as the input's rate. Scale takes the first as Sample Rate, as is right behind a stock resampler. Automatic scales if the first is twice Sample Rate or more, unless it comes straight from a Recording Source.
      Circuit File: from 'temquant calibrate' or 'temquant design'. It gives the settings that are left at their defaults here, Bandwidth, Peak and Kappa too.
      Machine: Default is the circuit file's, or else Integrate-and-Fire.
      Leak (s): the integrator's time constant. None is no leak.
      Reset Time (s): how long the integrator is held at zero after an event.
      Jitter (s): the rms error of each time stamp.
      Threshold Noise: the rms error of the threshold at each event, as a share of it.
      Clock (Hz): the rate of the counter that stamps the events. None is exact times.
      Seed: of jitter and threshold noise.

  Tags:
      tem_frame (out): on the first interval of the frames that come out together; holds their time anchor and the settings.
      rx_time, rx_rate, rx_freq (in): heeded. A jump in rx_time is a gap; a retune is not.
      tx_eob (in): ends a burst.
      Any (in): carried in the frames, and restored by the reconstructor on the same sample.

file_format: 1
