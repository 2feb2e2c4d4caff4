# Search-and-rescue repeaters. A satellite takes its constellation's entry, then its own.
# translation_hz is downlink minus uplink frequency; for an inverting repeater it is their sum.
# The sigmas say how well the figure beside them is known. A station file's own figures count as exact.
E: {translation_hz: 1138049997.6, translation_sigma_hz: 0.1, delay_s: 48.0e-6, delay_sigma_s: 1.0e-6}
E19: {translation_hz: 1138050000.0, delay_sigma_s: 20.0e-6} # the first Galileo series
E20: {translation_hz: 1138050000.0, delay_sigma_s: 20.0e-6}
R: {translation_hz: 1138850000.0, translation_sigma_hz: 3.0, delay_s: 30.0e-6, delay_sigma_s: 20.0e-6}
C: {translation_hz: 1138160000.0, translation_sigma_hz: 3.0, delay_s: 40.0e-6, delay_sigma_s: 20.0e-6}
G: {inverted: true, delay_s: 30.0e-6, delay_sigma_s: 20.0e-6} # its translation is not published
