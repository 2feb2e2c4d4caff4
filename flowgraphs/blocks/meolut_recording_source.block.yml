id: meolut_recording_source
label: Recording Source
category: '[MEOLUT]'
parameters:
  - {id: path, label: File, dtype: file_open}
  - id: type
    label: Output Type
    dtype: enum
    options: [complex, short, float]
    option_labels: [Complex, Real 8 or 16 bit integers, Other real]
outputs:
  - {domain: stream, dtype: '${type}'}
templates:
  imports: from meolut.blocks.source import RecordingSource
  make: RecordingSource(${path})
documentation: Reads a recording, and tags the start of each capture with rx_time and rx_freq.
file_format: 1
