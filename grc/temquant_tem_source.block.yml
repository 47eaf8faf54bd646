id: temquant_tem_source
label: .tem Source
category: '[Time Encoding]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''

outputs:
- domain: stream
  dtype: byte

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ len(path) > 0
  # Name a file }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.tem_source(path=${path})

documentation: |-
  Plays a .tem file once, as fast as it is taken. Damage is logged, and costs only the frames near it.

  Input:
      None.

  Output:
      Codewords as bytes, for a Reconstructor, a Framer or a sink whose Input Type is Codewords.

  Parameters:
      File: made by a .tem Sink or by 'temquant encode'.

  Tags:
      tem_frame (out): on the first item of the frames that come out together.

file_format: 1
