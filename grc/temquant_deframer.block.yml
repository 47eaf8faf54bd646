id: temquant_deframer
label: Event Deframer
category: '[Time Encoding]'
flags: [python]

parameters:
- id: pdu
  label: Input Type
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Byte Stream, PDUs]
  hide: part
- id: max_queue
  label: Max Queue (s)
  dtype: raw
  default: '2.0'
  hide: "${ 'all' if pdu != 'True' else 'part' if max_queue == 2 else 'none' }"

inputs:
- domain: stream
  dtype: byte
  hide: ${ pdu == 'True' }
- domain: message
  id: pdus
  hide: ${ pdu != 'True' }

outputs:
- domain: stream
  dtype: byte
- domain: message
  id: status
  optional: true

# The editor shows a failed assertion as it is written, so each ends in its explanation.
asserts:
- >-
  ${ max_queue is None or 1e-30 <= max_queue <= 1e30
  # Max Queue must be positive, or None }

templates:
  imports: from gnuradio import temquant
  make: |-
    temquant.deframer(pdu=${pdu}, max_queue=${max_queue or None})

documentation: |-
  Finds the frames in the bytes of a link. The bytes may start anywhere and be cut anywhere; they may be inverted, and begin or slip at any bit. Damage is logged, and costs only the frames near it. A dead link is reported within 2 s, with its likely cause.

  Input:
      in: packed bytes from an Event Framer, or those of a .tem file.
      pdus: in place of in, PDUs of such bytes. They need not end where frames do.

  Output:
      out: codewords as bytes, for a Reconstructor or a sink whose Input Type is Codewords.
      status (optional): a dict of good and damaged frames, the share of the signal that was lost and recently_lost, and alive.

  Parameters:
      Input Type: Byte Stream or PDUs.
      Max Queue (s): how long a PDU may wait while more arrive. Beyond that, all that wait are dropped, with a warning and a marked gap. None keeps all.

  Tags:
      tem_frame (out): on the first item of the frames that come out together.

file_format: 1
