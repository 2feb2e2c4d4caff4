# GNU Radio and the compiled libraries, for any system that conda-forge serves. `make setup` adds meolut on top.
name: meolut
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.12
  - pip
  - gnuradio-core>=3.10
  - gnuradio-soapy
  - gnuradio-uhd
  - gnuradio-zeromq
  - soapysdr-module-rtlsdr
  - matplotlib-base
  - numba
  - numpy
  - pyzmq
  - scipy
