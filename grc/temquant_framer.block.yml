id: temquant_framer
label: Event Framer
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
- id: pdu
  label: Output Type
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Byte Stream, PDUs]
  hide: part

inputs:
- domain: stream
  dtype: ${ 'float' if intervals == 'True' else 'byte' }

outputs:
- domain: stream
  dtype: byte
  hide: ${ pdu == 'True' }
- domain: message
  id: pdus
  hide: ${ pdu != 'True' }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.framer(pdu=${pdu}, intervals=${intervals})

documentation: |-
  Packs frames into bytes for a link. A receiver can start at any full header, which has a sync word, the settings and a time anchor; checksums show damage. The bytes are those of a .tem file.

  Input:
      Codewords (bytes) from a quantizer, a deframer or a .tem source; or intervals (floats) from an encoder or an event source.

  Output:
      out: packed bytes, which need no tags.
      pdus: in place of out, one PDU for each frame.

  Parameters:
      Input Type: Codewords or Intervals, to match the block before.
      Output Type: Byte Stream or PDUs.

  Tags:
      tem_frame (in): needed on each frame. Put no block that drops or moves tags before this one.
      tem_pace (out): lets a deframer in the same process hold the framer back. A link may drop it.

file_format: 1
