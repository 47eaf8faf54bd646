id: temquant_tem_sink
label: .tem Sink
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

inputs:
- domain: stream
  dtype: ${ 'float' if intervals == 'True' else 'byte' }

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ len(path) > 0
  # Name a file }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.tem_sink(path=${path}, intervals=${intervals})

documentation: |-
  Writes frames to a .tem file as they arrive. If the program is killed, the file is readable to its last whole frame. 'temquant decode' turns it into samples.

  Input:
      Codewords (bytes) from a quantizer, a deframer or a .tem source; or intervals (floats) from an encoder or an event source.

  Output:
      None.

  Parameters:
      Input Type: Codewords or Intervals, to match the block before.
      File: an older one is replaced when the flowgraph ends or is stopped. Until then, and after a failure, the frames are in NAME.partial.tem.

  Tags:
      tem_frame (in): needed on each frame. Put no block that drops or moves tags before this one.

file_format: 1
