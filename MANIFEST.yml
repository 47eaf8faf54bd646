title: gr-temquant
version: 1.2.0
brief: Integrate-and-fire time encoding, interval quantization and reconstruction
tags:
  - time encoding
  - integrate-and-fire
  - quantization
  - event-driven sampling
author:
  - The gr-temquant project
copyright_owner:
  - The gr-temquant project
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  Blocks that turn samples into the events of a time encoder, round the intervals between events to a few bits,
  and rebuild the signal, live or from a recording. The same stages run on numpy arrays and from the command line.
file_format: 1
