id: meolut_burst_detector
label: Burst Detector
category: '[MEOLUT]'
parameters:
  - {id: rate_hz, label: Rate Before the Down-converter (Hz), dtype: real, default: samp_rate}
  - {id: band_hz, label: Downlink Centre (Hz), dtype: real, default: 1544.1e6}
inputs:
  - {domain: stream, dtype: complex}
outputs:
  - {domain: message, id: bursts, optional: true}
templates:
  imports: |-
    from meolut.blocks.detector import BurstDetector
    from meolut.dsp.ddc import output_rate_hz
  make: BurstDetector(output_rate_hz(${rate_hz}), ${band_hz})
documentation: |-
  Finds, demodulates and decodes bursts. Each leaves as a PDU of its snippet at 24 kS/s,
  with time, message, freq_hz, cn0_dbhz and rate_hz in the dictionary.
file_format: 1
