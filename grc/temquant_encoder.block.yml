# Written by tools/block_files.py from the settings and tools/grc/encoder.yml. Edit those.
id: temquant_encoder
label: Time Encoder
category: '[Time Encoding]'
flags:
- python
parameters:
- id: iq
  label: Sample Type
  dtype: enum
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - Float
  - Complex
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
  hide: none
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: samp_rate / 8
  hide: none
- id: peak
  label: Peak
  dtype: real
  default: '1.0'
  hide: none
- id: bias
  label: Bias
  dtype: raw
  default: None
  hide: ${ 'part' if bias is None else 'none' }
- id: threshold
  label: Threshold
  dtype: raw
  default: None
  hide: ${ 'part' if threshold is None else 'none' }
- id: kappa
  label: Kappa
  dtype: real
  default: '1.0'
  hide: ${ 'part' if kappa == 1.0 else 'none' }
- id: no_filter
  label: Skip Anti-Alias Filter
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ 'part' if no_filter == False else 'none' }
- id: auto_gain
  label: Automatic Gain
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ 'part' if auto_gain == False else 'none' }
- id: offset
  label: Offset
  dtype: raw
  default: None
  hide: ${ 'part' if offset is None else 'none' }
- id: max_delay
  label: Max Delay (s)
  category: Streaming
  dtype: raw
  default: None
  hide: ${ 'part' if max_delay is None else 'none' }
- id: frame_length
  label: Frame Length (events)
  category: Streaming
  dtype: raw
  default: None
  hide: ${ 'part' if frame_length is None else 'none' }
- id: idle_timeout
  label: Idle Timeout (s)
  category: Streaming
  dtype: raw
  default: '0.5'
  hide: ${ 'part' if idle_timeout == 0.5 else 'none' }
- id: burst_tag
  label: Burst Length Tag
  category: Streaming
  dtype: string
  default: ''
  hide: ${ 'none' if burst_tag else 'part' }
- id: rate_tags
  label: Rate Tags
  category: Streaming
  dtype: enum
  default: auto
  options:
  - auto
  - follow
  - scale
  option_labels:
  - Automatic
  - Follow
  - Scale to Sample Rate
  hide: ${ 'part' if rate_tags == 'auto' else 'none' }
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
- id: clock
  label: Clock (Hz)
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if clock is None else 'none' }
- id: seed
  label: Seed
  category: Circuit
  dtype: raw
  default: None
  hide: ${ 'part' if seed is None else 'none' }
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
asserts:
- '${ 1e-30 <= samp_rate <= 1e30 # Sample Rate (Hz) must be positive }'
- '${ 1e-30 <= bandwidth <= 1e30 # Bandwidth (Hz) must be positive }'
- '${ 1e-30 <= peak <= 1e30 # Peak must be positive }'
- '${ bias is None or 1e-30 <= bias <= 1e30 # Bias must be positive, or None }'
- '${ threshold is None or 1e-30 <= threshold <= 1e30 # Threshold must be positive, or None }'
- '${ 1e-30 <= kappa <= 1e30 # Kappa must be positive }'
- '${ offset is None or abs(offset) < float(''inf'') # Offset must be a finite number, or None }'
- '${ max_delay is None or 1e-30 <= max_delay <= 1e30 # Max Delay (s) must be positive, or None }'
- '${ machine != ''asdm'' or not (leak or reset_time) # The Asynchronous Sigma-Delta machine has no Leak and no Reset Time }'
- '${ machine != ''gated'' or clock is not None # The Gated Integrate-and-Fire machine needs a Clock }'
- '${ leak is None or 1e-30 <= leak <= 1e30 # Leak (s) must be positive, or None }'
- '${ reset_time is None or 0 <= reset_time <= 1e30 # Reset Time (s) must be 0 or positive, or None }'
- '${ jitter is None or 0 <= jitter <= 1e30 # Jitter (s) must be 0 or positive, or None }'
- '${ threshold_noise is None or 0 <= threshold_noise <= 0.2 # Threshold Noise must be from 0 to 0.2, or None }'
- '${ clock is None or 1e-30 <= clock <= 1e30 # Clock (Hz) must be positive, or None }'
- '${ seed is None or (0 <= seed <= 9007199254740992 and seed % 1 == 0) # Seed must be a whole number from 0 to 9007199254740992, or None }'
- '${ delay is None or abs(delay) < float(''inf'') # Delay (s) must be a finite number, or None }'
- '${ square is None or abs(square) < float(''inf'') # Square must be a finite number, or None }'
- '${ cube is None or abs(cube) < float(''inf'') # Cube must be a finite number, or None }'
- '${ 1 <= channels <= 64 # Channels must be from 1 to 64 }'
- '${ bandwidth * (1 - 1e-9) <= samp_rate / 2 # Bandwidth is the highest frequency: use half the sample rate or less }'
- '${ samp_rate <= 2e6 * bandwidth # Bandwidth is in Hz, and too narrow for this sample rate: decimate first }'
- '${ bias is None or bool(circuit) or peak < bias # Bias must exceed the peak, or be None }'
- '${ reset_time is None or bool(circuit) or 2 * bandwidth * reset_time < 1 # Reset Time must be under the Nyquist interval }'
- '${ bool(circuit) or bias is None or threshold is None or kappa * threshold * (2 if machine == ''asdm'' else 1) < bias * (1 - 1e-12) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 0.5 / bandwidth) / leak)) if leak else 0.5 / bandwidth - (reset_time or 0)) # The mean interval must be under the Nyquist interval: lower the threshold or raise the bias }'
- '${ bool(circuit) or bias is None or threshold is None or kappa * threshold * (2 if machine == ''asdm'' else 1) <= (bias - peak) * (leak * (1 - 2.718281828459045 ** (((reset_time or 0) - 16 / bandwidth) / leak)) if leak else 16 / bandwidth - (reset_time or 0)) # The machine would all but stop at the negative peak: lower the threshold or raise the bias }'
- '${ bool(circuit or leak or reset_time) or threshold is None or (bias or 2 * peak) <= 4096 * 2 * bandwidth * kappa * threshold * (2 if machine == ''asdm'' else 1) # Over 4096 events per Nyquist interval: raise the threshold }'
- '${ bool(circuit or reset_time) or bias is None or threshold is not None or not 0 < 4096 * 0.75 * (bias - peak) < bias # Over 4096 events per Nyquist interval: raise the bias }'
- '${ jitter is None or bool(circuit) or 8 * bandwidth * jitter < 1 # Jitter is in seconds, and must be at most a quarter of the shortest interval }'
- '${ clock is None or bool(circuit) or 2 * bandwidth < clock # Clock is in Hz, and must tick at least once in the shortest interval }'
- '${ max_delay is None or bool(circuit) or 2 * bandwidth * max_delay > (6 if no_filter and samp_rate >= 16 * bandwidth else 9) # Max Delay must be some 10 Nyquist intervals, 5 / bandwidth, or more }'
- '${ idle_timeout is None or 1e-30 <= idle_timeout <= 1e30 # Idle Timeout must be positive, or None }'
- '${ frame_length is None or (16 <= frame_length <= 262144 and frame_length % 1 == 0) # Frame Length must be a whole number from 16 to 262144, or None }'
templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.encoder(
        samp_rate=${samp_rate},
    % if not (circuit() and str(bandwidth).strip('()') == 'samp_rate / 8'):
        bandwidth=${bandwidth},
    % endif
    % if not (circuit() and str(peak).strip('()') == '1.0'):
        peak=${peak},
    % endif
    % if str(bias) not in ('', 'None'):
        bias=${bias},
    % endif
    % if str(threshold) not in ('', 'None'):
        threshold=${threshold},
    % endif
    % if not (circuit() and str(kappa).strip('()') == '1.0'):
        kappa=${kappa},
    % endif
        no_filter=${no_filter},
        auto_gain=${auto_gain},
    % if str(offset) not in ('', 'None'):
        offset=${offset},
    % endif
    % if str(max_delay) not in ('', 'None'):
        max_delay=${max_delay},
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
    % if str(clock) not in ('', 'None'):
        clock=${clock},
    % endif
    % if str(seed) not in ('', 'None'):
        seed=${seed},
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
  - set_offset(${offset or None})
  - set_leak(${leak or None})
  - set_reset_time(${reset_time or None})
  - set_jitter(${jitter or None})
  - set_threshold_noise(${threshold_noise or None})
  - set_clock(${clock or None})
  - set_delay(${delay or None})
  - set_square(${square or None})
  - set_cube(${cube or None})
documentation: |-
  A time encoder. It fires each time the integral of (signal - offset + bias) / kappa reaches the threshold, and gives the time between events. The settings travel downstream in tags, so they are typed here only.

  Input:
      in: samples, float or complex; one port for each channel. Samples beyond the peak are clipped, NaN and Inf are taken as zero, and both are counted and logged.
      command (optional): the word flush, which lets out all that is held back; or a dict, or a pair, with a new value of: samp_rate, bandwidth, peak, offset, leak, reset_time, jitter, threshold_noise, clock, delay, square, cube. These also follow variables and sliders; bias and threshold scale with a new peak. A bad value is logged, and changes nothing.

  Output:
      Firing intervals in seconds, as floats, in frames. Channels, and I and Q, take turns frame by frame.

  Parameters:
      Sample Type: Float, or Complex for IQ.
      Channels: 1 to 64.
      Sample Rate (Hz): The input's sample rate, in Hz.
      Bandwidth (Hz): The highest frequency to keep (for IQ, half the channel's width), in Hz. It is at most half the sample rate.
      Peak: The largest magnitude about the offset (of I or Q), in the signal's unit. Input beyond it is clipped. The default is 1.
      Bias: What is added before the integrator, in the signal's unit. It must exceed the peak. The default is twice the peak, or what a given threshold needs.
      Threshold: The integral that fires an event, in the signal's unit times seconds. The default is what makes the longest interval 3/4 of a Nyquist interval.
      Kappa: The integrator's scale. The default is 1.
      Skip Anti-Alias Filter: Skip the anti-alias filter. This is for input that is already limited to the bandwidth.
      Automatic Gain: Scale peak, bias and threshold together to follow the signal's level.
      Offset: What is taken off before the machine and put back by the reconstructor, in the signal's unit. It is that of I and Q alike. The default is 0.
      Max Delay (s): The most signal that encoder, quantizer and reconstructor together hold back, in seconds. The default is no limit.
      Frame Length (events): 16 to 262144. None is short enough for a stock block to join input and reconstruction.
      Idle Timeout (s): When no input has come for so long, all that is held back comes out. None waits for ever.
      Burst Length Tag: The key of a tag that gives each burst's length, such as packet_len. All that is held back comes out at the burst's end.
      Rate Tags: Follow takes rx_rate as the input's rate. Scale takes the first as Sample Rate, as is right behind a stock resampler. Automatic scales if the first is twice Sample Rate or more, unless it comes straight from a Recording Source.
      Circuit File: From 'temquant calibrate' or 'temquant design'. It gives every setting that is left at its default here.
      Machine: The kind of machine: integrate-and-fire, asynchronous sigma-delta, gated integrate-and-fire. The default is if.
      Leak (s): The integrator's time constant, in seconds. The default is no leak.
      Reset Time (s): How long the integrator is held at zero after an event, in seconds. The gated machine rounds it up to whole ticks. The default is 0.
      Jitter (s): The rms error of each time stamp, in seconds. The default is 0.
      Threshold Noise: The rms error of the threshold at each event, as a share of it, from 0 to 0.2. The default is 0.
      Clock (Hz): The rate of the counter that stamps the events, in Hz. The gated machine needs one. The default is exact times.
      Seed: The seed of jitter and threshold noise. The default is 0.
      Delay (s): How much later the machine sees the signal, in seconds. The reconstructor takes it off. It is at most two Nyquist intervals, and may be negative. The default is 0.
      Square: The factor of u^2 in what is integrated, where u is the signal less its offset, in 1 / the signal's unit. The default is 0.
      Cube: The factor of u^3 in what is integrated, in 1 / the signal's unit squared. The default is 0.

  Tags:
      tem_frame (out): on the first interval of the frames that come out together; holds their time anchor and the settings.
      rx_time, rx_rate, rx_freq (in): heeded. A jump in rx_time is a gap; a retune is not.
      tx_eob (in): ends a burst.
      Any (in): carried in the frames, and restored by the reconstructor on the same sample.
file_format: 1
