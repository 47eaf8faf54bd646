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
- id: packet_size
  label: Packet Size (bytes)
  dtype: raw
  default: None
  hide: "${ 'part' if packet_size is None else 'none' }"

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

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ packet_size is None or (32 <= packet_size <= 8388608 and packet_size % 1 == 0)
  # Packet Size must be a whole number from 32 to 8388608, or None }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.framer(pdu=${pdu}, intervals=${intervals}, packet_size=${packet_size or None})

documentation: |-
  Packs frames into bytes for a link. A receiver can start at any full header, which has a sync word, the settings and a time anchor; checksums show damage. The bytes are those of a .tem file.

  Input:
      Codewords (bytes) from a quantizer, a deframer or a .tem source; or intervals (floats) from an encoder or an event source.

  Output:
      out: packed bytes, which need no tags.
      pdus: in place of out, one PDU for each frame, or for each packet.

  Parameters:
      Input Type: Codewords or Intervals, to match the block before.
      Output Type: Byte Stream or PDUs.
      Packet Size (bytes): the most in a PDU, or under one check in the stream. A damaged packet then costs only its own samples, and padding pushes the end of a burst through the modem. 256 suits GNU Radio's packet blocks. None leaves frames as they are.

  Tags:
      tem_frame (in): needed on each frame. Put no block that drops or moves tags before this one.
      tem_pace (out): lets a deframer in the same process hold the framer back. A link may drop it.

file_format: 1
