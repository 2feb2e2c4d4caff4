# GNU Radio and the compiled libraries, for any system that conda-forge serves. `make setup` adds meolut on top.
# A radio other than a USRP also needs gnuradio-soapy and its module, such as soapysdr-module-rtlsdr.
name: meolut
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.12
  - pip
  - gnuradio-core>=3.10
  - gnuradio-uhd
  - gnuradio-zeromq
  - matplotlib-base
  - numba
  - numpy
  - pyzmq
  - scipy
