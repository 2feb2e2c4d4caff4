# SoapySDR's radios, by the name of their driver, as that driver's source describes them. None has been connected.
# rates_hz: rates that it takes and that hold 1544.0 to 1545.0 MHz. If it refuses the first, the next is tried.
# gain_db or gains: a starting point behind an amplifier at the antenna. `meolut doctor` says if it is wrong.
# reduction: its overall gain is an attenuation, so that a higher figure means less gain.
# usb: its vendor and product IDs.
rtlsdr: {rates_hz: [1536000], gain_db: 40, bias_tee: biastee, usb: ["0bda:2832", "0bda:2838"]}
# The R2 takes the first rate, and the Mini the second.
airspy: {rates_hz: [2500000, 3000000], gains: {LNA: 10, MIX: 10, VGA: 10}, bias_tee: biastee, usb: ["1d50:60a1"]}
hackrf: {rates_hz: [2000000], gains: {AMP: 0, LNA: 32, VGA: 30}, bias_tee: bias_tx, usb: ["1d50:6089"]}
sdrplay: {rates_hz: [2000000], gains: {RFGR: 0, IFGR: 40}, bias_tee: biasT_ctrl, reduction: true}
