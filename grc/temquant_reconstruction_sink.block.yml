id: temquant_reconstruction_sink
label: Reconstruction Sink
category: '[Time Encoding]'
flags: [python]

parameters:
- id: intervals
  label: Input Type
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Codewords, Intervals]
  hide: part
- id: path
  label: File
  dtype: file_save
  default: ''
- id: output_rate
  label: Output Rate (Hz)
  dtype: raw
  default: None
  hide: "${ 'part' if output_rate is None else 'none' }"
- id: accuracy
  label: Accuracy
  dtype: enum
  default: balanced
  options: [fast, balanced, best]
  option_labels: [Fast, Balanced, Best]
- id: status_interval
  label: Status Interval (s)
  dtype: real
  default: '1.0'
  hide: part
- id: denoise
  label: Denoise
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: "${ 'none' if denoise else 'part' }"

inputs:
- domain: stream
  dtype: ${ 'float' if intervals == 'True' else 'byte' }

outputs:
- domain: message
  id: status
  optional: true

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ path.lower().endswith(('.wav', '.flac', '.npy', '.csv', '.tsv', '.txt', '.sigmf', '.sigmf-meta',
  '.sigmf-data', '.raw', '.f32', '.f64', '.s16', '.cf32', '.cf64', '.cs16', '.cs8', '.cu8', '.cfile',
  '.fc32', '.sc16', '.sc8', '.ci16', '.ci8'))
  # Name a file whose suffix is a format, such as out.wav }
- >-
  ${ output_rate is None or 1e-30 <= output_rate <= 1e30
  # Output Rate must be positive, or None }
- >-
  ${ 1e-30 <= status_interval <= 1e30
  # Status Interval must be positive }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.reconstruction_sink(
        path=${path},
        output_rate=${output_rate or None},
        accuracy='${accuracy}',
        intervals=${intervals},
        status_interval=${status_interval},
        denoise=${denoise})

documentation: |-
  Rebuilds the signal into a file, with all its channels, real or IQ. The file appears, whole, when the flowgraph ends or is stopped. Until then the samples are in NAME.partial.wav (for NAME.wav), which stays, and opens, if the disk fills or the program is killed.

  Input:
      Codewords (bytes) from a quantizer, a deframer or a .tem source; or intervals (floats) from an encoder or an event source.

  Output:
      status (optional): a dict of state (running or done), path, samples, seconds, delay (s), event_rate (1/s), bit_rate (bit/s), overloads, invalid and gaps.

  Parameters:
      Input Type: Codewords or Intervals, to match the block before.
      File: the suffix picks the format: .wav, .flac, .npy, .csv, .sigmf-meta, or a raw type such as .f32 or .cf32.
      Output Rate (Hz): None is the encoder's sample rate. At least twice the bandwidth.
      Accuracy: against speed. It matters only with many bits, or with unquantized intervals.
      Status Interval (s): seconds of signal between messages.
      Denoise: a Wiener filter lowers the quantizer's noise where the signal is weak. It adds delay.

  Tags:
      tem_frame (in): needed on each frame. Put no block that drops or moves tags before this one.
      rx_time, rx_freq (carried in the frames): an overflow is filled with zeros, and SigMF keeps the start time and frequency.

file_format: 1
