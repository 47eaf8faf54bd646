# A draft, which tools/block_files.py completes.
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
  help: Float, or Complex for IQ.
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part
  help: 1 to 64.
- {id: samp_rate, label: Sample Rate (Hz), default: samp_rate, hide: none}
- {id: bandwidth, default: samp_rate / 8, hide: none}
- {id: peak, hide: none}
- {id: bias}
- {id: threshold}
- {id: kappa}
- {id: no_filter, label: Skip Anti-Alias Filter}
- {id: auto_gain, label: Automatic Gain}
- {id: max_delay}
- id: frame_length
  label: Frame Length (events)
  category: Streaming
  dtype: raw
  default: None
  hide: "${ 'part' if frame_length is None else 'none' }"
  help: 16 to 262144. None is short enough for a stock block to join input and reconstruction.
- id: idle_timeout
  label: Idle Timeout (s)
  category: Streaming
  dtype: raw
  default: '0.5'
  hide: "${ 'part' if idle_timeout == 0.5 else 'none' }"
  help: When no input has come for so long, all that is held back comes out. None waits for ever.
- id: burst_tag
  label: Burst Length Tag
  category: Streaming
  dtype: string
  default: ''
  hide: "${ 'none' if burst_tag else 'part' }"
  help: The key of a tag that gives each burst's length, such as packet_len. All that is held back comes out at the burst's end.
- id: rate_tags
  label: Rate Tags
  category: Streaming
  dtype: enum
  default: auto
  options: [auto, follow, scale]
  option_labels: [Automatic, Follow, Scale to Sample Rate]
  hide: "${ 'part' if rate_tags == 'auto' else 'none' }"
  help: Follow takes rx_rate as the input's rate. Scale takes the first as Sample Rate, as is right behind a stock resampler. Automatic scales if the first is twice Sample Rate or more, unless it comes straight from a Recording Source.
- id: circuit
  label: Circuit File
  category: Circuit
  dtype: file_open
  default: ''
  hide: "${ 'none' if circuit else 'part' }"
  help: From 'temquant calibrate' or 'temquant design'. It gives every setting that is left at its default here.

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
  ${ bandwidth * (1 - 1e-9) <= samp_rate / 2
  # Bandwidth is the highest frequency: use half the sample rate or less }
- >-
  ${ samp_rate <= 2e6 * bandwidth
  # Bandwidth is in Hz, and too narrow for this sample rate: decimate first }
- >-
  ${ bias is None or bool(circuit) or peak < bias
  # Bias must exceed the peak, or be None }
- >-
  ${ reset_time is None or bool(circuit) or 2 * bandwidth * reset_time < 1
  # Reset Time must be under the Nyquist interval }
- >-
  ${ bool(circuit) or bias is None or threshold is None or @charge <
  bias * (1 - 1e-12) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 0.5 / bandwidth) / leak))
  if leak else 0.5 / bandwidth - (reset_time or 0))
  # The mean interval must be under the Nyquist interval: lower the threshold or raise the bias }
- >-
  ${ bool(circuit) or bias is None or threshold is None or @charge <=
  (bias - peak) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 16 / bandwidth) / leak))
  if leak else 16 / bandwidth - (reset_time or 0))
  # The machine would all but stop at the negative peak: lower the threshold or raise the bias }
- >-
  ${ bool(circuit or leak or reset_time) or threshold is None or
  (bias or 2 * peak) <= 4096 * 2 * bandwidth * @charge
  # Over 4096 events per Nyquist interval: raise the threshold }
- >-
  ${ bool(circuit or reset_time) or bias is None or threshold is not None or not 0 < 4096 * 0.75 * (bias - peak) < bias
  # Over 4096 events per Nyquist interval: raise the bias }
- >-
  ${ jitter is None or bool(circuit) or 8 * bandwidth * jitter < 1
  # Jitter is in seconds, and must be at most a quarter of the shortest interval }
- >-
  ${ clock is None or bool(circuit) or 2 * bandwidth < clock
  # Clock is in Hz, and must tick at least once in the shortest interval }
- >-
  ${ max_delay is None or bool(circuit) or
  2 * bandwidth * max_delay > (6 if no_filter and samp_rate >= 16 * bandwidth else 9)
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
    temquant.encoder(
    @keywords
        iq=${iq},
        channels=${channels},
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

documentation: |-
  A time encoder. It fires each time the integral of (signal - offset + bias) / kappa reaches the threshold, and gives the time between events. The settings travel downstream in tags, so they are typed here only.

  Input:
      in: samples, float or complex; one port for each channel. Samples beyond the peak are clipped, NaN and Inf are taken as zero, and both are counted and logged.
      command (optional): the word flush, which lets out all that is held back; or a dict, or a pair, with a new value of: @live. These also follow variables and sliders; bias and threshold scale with a new peak. A bad value is logged, and changes nothing.

  Output:
      Firing intervals in seconds, as floats, in frames. Channels, and I and Q, take turns frame by frame.

  Parameters:
      @parameters

  Tags:
      tem_frame (out): on the first interval of the frames that come out together; holds their time anchor and the settings.
      rx_time, rx_rate, rx_freq (in): heeded. A jump in rx_time is a gap; a retune is not.
      tx_eob (in): ends a burst.
      Any (in): carried in the frames, and restored by the reconstructor on the same sample.

file_format: 1
