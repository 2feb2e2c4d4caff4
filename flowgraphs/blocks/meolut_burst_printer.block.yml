id: meolut_burst_printer
label: Burst Printer
category: '[MEOLUT]'
inputs:
  - {domain: message, id: bursts}
templates:
  imports: from meolut.blocks.printer import BurstPrinter
  make: BurstPrinter()
documentation: Prints each burst's dictionary as one line of JSON.
file_format: 1
