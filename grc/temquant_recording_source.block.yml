id: temquant_recording_source
label: Recording Source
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
- id: path
  label: File
  dtype: file_open
  default: ''
- id: channel
  label: Channel
  dtype: raw
  default: '0'
  hide: "${ 'none' if channel else 'part' }"
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: rate
  label: Sample Rate (Hz)
  dtype: raw
  default: None
  hide: "${ 'part' if rate is None else 'none' }"
- id: rate_tag
  label: Send Source Tags
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: reading
  label: Reading Options
  dtype: raw
  default: '{}'
  hide: "${ 'none' if reading else 'part' }"

outputs:
- domain: stream
  dtype: ${ 'complex' if iq == 'True' else 'float' }

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ len(path) > 0
  # Name a file }
- >-
  ${ isinstance(channel, str) or hasattr(channel, '__index__') and channel >= 0
  # Channels are counted from 0, or named in quotes }
- >-
  ${ rate is None or 0 < rate < float('inf')
  # Sample Rate must be positive, or None }
- >-
  ${ reading is None or isinstance(reading, dict) and set(reading).issubset(['format', 'variable', 'layout',
  'time_column', 'time_unit', 'segment', 'skip_rows', 'decimal', 'encoding', 'real', 'frequency', 'skip_bytes'])
  # Reading Options must be a dict of these names }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.recording_source(
        path=${path},
        channel=${channel},
        repeat=${repeat},
        rate=${rate or None},
        iq=${iq},
    % if reading():
        **${reading},
    % endif
        rate_tag=${rate_tag})

documentation: |-
  Plays one channel of a recording: WAV, FLAC, SigMF, raw, NumPy, MATLAB, HDF5, TDMS, SPICE, VCD, or an oscilloscope's text. It runs as fast as it is taken; for real time, put a Throttle after it.

  Input:
      None.

  Output:
      Samples, float or complex.

  Parameters:
      Sample Type: Complex is for IQ files, and takes pairs of real channels as I and Q.
      File: a relative name is taken from the folder in which the flowgraph runs.
      Channel: its number from 0, or its name in quotes, such as 'v(out)'.
      Repeat: start again at the end.
      Sample Rate (Hz): None takes the file's own. A number supplies or overrides it. A SPICE run or a logic trace is resampled at it.
      Send Source Tags: see Tags. An encoder then takes the file's rate, as its Rate Tags setting allows.
      Reading Options: a dict for what a file leaves open, such as {'variable': 'volts'}. The names are format, variable, layout, time_column, time_unit, segment, skip_rows, decimal, encoding, real, frequency and skip_bytes.

  Tags:
      rx_rate (out): on the first sample.
      rx_time, rx_freq (out): on the first sample, if the file has them.

file_format: 1
