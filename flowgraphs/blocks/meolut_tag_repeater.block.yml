id: meolut_tag_repeater
label: Tag Repeater
category: '[MEOLUT]'
parameters:
  - {id: rate_hz, label: Sample Rate (Hz), dtype: real, default: samp_rate}
inputs:
  - {domain: stream, dtype: complex}
outputs:
  - {domain: stream, dtype: complex}
templates:
  imports: from meolut.blocks.repeater import TagRepeater
  make: TagRepeater(${rate_hz})
documentation: |-
  Repeats rx_time and rx_freq every second. Put it between a radio and a ZeroMQ PUB sink that passes tags,
  so that a station can join at any time. The rate must be the radio's exact one.
file_format: 1
