id: meolut_down_converter
label: Down-converter
category: '[MEOLUT]'
parameters:
  - {id: type, label: Input Type, dtype: enum, options: [complex, short, float]}
  - {id: rate_hz, label: Sample Rate (Hz), dtype: real, default: samp_rate}
  - {id: band_hz, label: Downlink Centre (Hz), dtype: real, default: 1544.1e6}
  - {id: center_hz, label: IF Centre (Hz or None), dtype: raw, default: None}
  - {id: rf_hz, label: Downlink at IF Centre (Hz), dtype: real, default: 1544.1e6}
  - {id: live, label: From a Radio, dtype: bool, default: 'False'}
inputs:
  - {domain: stream, dtype: '${type}'}
outputs:
  - {domain: stream, dtype: complex}
templates:
  imports: |-
    from meolut.blocks.ddc import DownConverter
    from meolut.dsp.tuning import Tuning
  make: DownConverter(${rate_hz}, "${type}", Tuning(${band_hz}, ${center_hz}, ${rf_hz}), live=${live})
documentation: |-
  Brings the band to 0 Hz at 200 to 400 kS/s, with exact rx_time and rx_freq tags.
  Without an IF, the input must carry rx_freq.
  From a radio, the computer's clock stands in for time tags that are missing or cannot be right.
file_format: 1
