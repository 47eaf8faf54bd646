id: temquant_reconstructor
label: Reconstructor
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
- id: intervals
  label: Input Type
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Codewords, Intervals]
  hide: part
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part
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
- domain: stream
  dtype: ${ 'complex' if iq == 'True' else 'float' }
  multiplicity: ${ max(1, min(channels, 64)) }

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ 1 <= channels <= 64
  # Channels must be from 1 to 64 }
- >-
  ${ output_rate is None or 1e-30 <= output_rate <= 1e30
  # Output Rate must be positive, or None }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.reconstructor(
        output_rate=${output_rate or None},
        accuracy='${accuracy}',
        intervals=${intervals},
        iq=${iq},
        channels=${channels},
        denoise=${denoise})

documentation: |-
  Rebuilds the signal from its events. N samples into the encoder give N samples out, each in its place. Frames that were lost come out as zeros.

  Input:
      Codewords (bytes) from a quantizer, a deframer or a .tem source; or intervals (floats) from an encoder or an event source.

  Output:
      Samples, float or complex; one port for each channel.

  Parameters:
      Sample Type: as at the encoder.
      Input Type: Codewords or Intervals, to match the block before.
      Channels: as at the encoder.
      Output Rate (Hz): None is the encoder's sample rate. At least twice the bandwidth.
      Accuracy: against speed. It matters only with many bits, or with unquantized intervals.
      Denoise: a Wiener filter lowers the quantizer's noise where the signal is weak. It adds delay.

  Tags:
      tem_frame (in): needed on each frame. Put no block that drops or moves tags before this one.
      tem_gap (out): where signal is missing; a dict of cause (lost, overflow or restart) and samples.
      tem_sample (out): after joining a stream late, or an unlock, the number that this sample had at the encoder.
      The encoder's input tags (out): each on the sample where it went in. At another Output Rate, tx_eob stays on a burst's last sample, and length tags are scaled.

file_format: 1
