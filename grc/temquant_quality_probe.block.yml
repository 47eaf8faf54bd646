id: temquant_quality_probe
label: Quality Probe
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
- id: window
  label: Window (s)
  dtype: real
  default: '0.5'

inputs:
- domain: stream
  label: original
  dtype: ${ 'complex' if iq == 'True' else 'float' }
- domain: stream
  label: rebuilt
  dtype: ${ 'complex' if iq == 'True' else 'float' }
- domain: stream
  label: codewords
  dtype: byte

outputs:
- domain: stream
  label: nmse
  dtype: float
  optional: true
- domain: stream
  label: original
  dtype: ${ 'complex' if iq == 'True' else 'float' }
  optional: true
- domain: stream
  label: error
  dtype: ${ 'complex' if iq == 'True' else 'float' }
  optional: true
- domain: message
  id: quality
  optional: true

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ 1e-30 <= window <= 1e30
  # Window must be positive }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.quality_probe(window=${window}, iq=${iq})

documentation: |-
  Measures a chain while it runs: NMSE against the original, event rate, bit rate and overloads. It holds the original back until its reconstruction arrives.

  Input:
      original: the encoder's input (one channel).
      rebuilt: the reconstructor's output, at the same rate.
      codewords: the quantizer's output.

  Output:
      nmse (optional): the NMSE in dB over the last window, one value for each sample.
      original (optional): the original, in step with the reconstruction.
      error (optional): the reconstruction less the original.
      quality (optional): once in each window and at the end, a dict of nmse_db, total_nmse_db, event_rate (1/s), bit_rate (bit/s), overloads and invalid.

  Parameters:
      Sample Type: as at the encoder.
      Window (s): the seconds of signal that the running NMSE covers.

  Tags:
      tem_frame (in): needed on the codewords.
      tem_sample (in): aligns a reconstruction that began late, or goes on after an unlock.

file_format: 1
