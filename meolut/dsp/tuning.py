"""Where in a stream of samples the band lies."""

from dataclasses import dataclass

from meolut.dsp.ddc import PASS_HZ, plan
from meolut.errors import InputError

HALF_BAND_HZ = 50e3
# Half the width that is searched, which allows for the downlink's Doppler shift.
SEARCH_HZ = 56e3
# The worst crystal that is allowed for, and how far that moves a downlink.
MAX_PPM = 100
CRYSTAL_HZ = 1e-6 * MAX_PPM * 1.55e9


@dataclass(frozen=True)
class Tuning:
    """Where a band lies in a stream.

    Its centre is the radio frequency `band_hz`. With an IF, `rf_hz` appears at `center_hz`.
    """

    band_hz: float
    center_hz: float | None = None
    rf_hz: float = 0.0
    inverted: bool = False
    # Overrides what the stream says lies at its 0 Hz.
    tuned_hz: float | None = None
    # How far the search reaches on each side of `band_hz`.
    reach_hz: float = SEARCH_HZ

    @property
    def pass_hz(self) -> float:
        """Half the width that the down-converter must pass."""
        return self.reach_hz + PASS_HZ - SEARCH_HZ

    def resolve(self, rate_hz: float, tuned_hz: float | None, is_complex: bool) -> tuple[float, float]:
        """How far to shift the stream, and the frequency on the air that then lies at 0 Hz.

        `tuned_hz` is what the stream says lies at its own 0 Hz.
        """
        tuned_hz = tuned_hz if self.tuned_hz is None else self.tuned_hz
        sense = -1 if self.inverted else 1
        if self.center_hz is None:
            if not is_complex:
                raise InputError("real samples need `intermediate: {center_hz, rf_hz}` on their antenna")
            if not tuned_hz:
                raise InputError("the centre frequency is unknown; give `center_hz` in the source")
            shift_hz = sense * (self.band_hz - tuned_hz)
        else:
            shift_hz = self.center_hz + sense * (self.band_hz - self.rf_hz) - ((tuned_hz or 0) if is_complex else 0)
        if not is_complex:
            edge_hz = min(shift_hz % (rate_hz / 2), -shift_hz % (rate_hz / 2))
            if edge_hz < HALF_BAND_HZ:
                raise InputError(
                    f"at {rate_hz / 1e6:g} MS/s the band at {shift_hz / 1e6:g} MHz folds onto itself at the "
                    "edge of a Nyquist zone; choose another sample rate"
                )
        elif self.center_hz is not None and not tuned_hz:
            shift_hz = (shift_hz + rate_hz / 2) % rate_hz - rate_hz / 2
        elif abs(shift_hz) > rate_hz / 2 + self.reach_hz - SEARCH_HZ + HALF_BAND_HZ:
            raise InputError(
                f"{rate_hz / 1e3:g} kS/s around {(tuned_hz or 0) / 1e6:.4f} MHz does not hold the downlink at "
                f"{self.band_hz / 1e6:.4f} MHz; check the centre frequency and the antenna's satellite"
            )
        # A narrow stream cannot be shifted without wrapping its edges round.
        narrow = is_complex and plan(rate_hz, self.pass_hz) == (1,)
        if narrow and (abs(shift_hz) < 1e3 or abs(shift_hz) + self.pass_hz > rate_hz / 2):
            return 0.0, self.band_hz - sense * shift_hz
        return shift_hz, self.band_hz
