"""Each antenna's time and frequency of arrival, from the CAF against one common replica."""

from collections.abc import Sequence

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp import caf, costas, fourier
from meolut.dsp.chirp import Aperture
from meolut.waveforms.fgb import carrier, replica
from meolut.waveforms.fgb.modulation import BEFORE_S, Shape
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S, STEPS
from meolut.waveforms.interface import Arrival, FrequencyRate, MatchedCopy

_STEP_TIMES_S = carrier.step_times_s(STEPS)
_TIME_S = (np.arange(LENGTH) / RATE_HZ - REFERENCE_S).astype(np.float32)
_HZ = np.fft.fftfreq(LENGTH, 1 / RATE_HZ)
# Snippets roll off beyond this.
_PASSED = np.abs(_HZ) < 0.45 * RATE_HZ
_NEAR_BINS = 8
_NEAR_CARRIER = np.arange(-_NEAR_BINS, _NEAR_BINS + 1)
_TURNS = ((2 * np.pi * _HZ) ** 2).astype(np.float32)
_DELAY_REACH = 12
_BAND_BINS = 128


class Aligned:
    """A copy moved so that its burst lies at `REFERENCE_S` and 0 Hz, as well as is known so far."""

    def __init__(self, copy: MatchedCopy, wander_rad: Floats) -> None:
        self.copy = copy
        self._shift = round((copy.time_s - REFERENCE_S) * RATE_HZ)
        self._rolled = np.roll(copy.demodulated.snippet.samples, -self._shift)
        self.offset_hz, self.rate_hz_s = copy.demodulated.demodulation.offset_hz, copy.drift_hz_s
        self.delay = (copy.time_s - REFERENCE_S) * RATE_HZ - self._shift
        self.mix(wander_rad)

    def mix(self, wander_rad: Floats) -> None:
        """Removes the estimated frequency and frequency rate, and the beacon's phase wander, from the samples."""
        since_s = _STEP_TIMES_S - REFERENCE_S
        phase_rad = 2 * np.pi * since_s * (self.offset_hz + self.rate_hz_s * since_s / 2)
        self.samples = carrier.derotate(self._rolled, phase_rad + wander_rad)

    @property
    def time_s(self) -> float:
        """The time of the reference epoch in the original snippet."""
        return REFERENCE_S + (self._shift + self.delay) / RATE_HZ


def _track_rad(copy: MatchedCopy, since_s: Floats) -> Floats:
    """The demodulator's phase, less what geometry predicts."""
    track_rad = np.interp(since_s + copy.time_s, _STEP_TIMES_S, copy.demodulated.demodulation.phase_rad)
    return np.asarray(track_rad - np.pi * copy.drift_hz_s * since_s**2)


def align(copies: Sequence[MatchedCopy], model: Samples) -> tuple[list[Aligned], Aperture, Floats]:
    """Finds each copy's frequency and its rate, and removes the beacon's phase wander, which all share.

    Also returns the blocks' aperture, and that wander at each of them.
    """
    time_s, energy = caf.block_products(model, model, RATE_HZ)
    aperture = Aperture(time_s - REFERENCE_S, energy.real)
    strongest = max(copies, key=lambda copy: copy.demodulated.demodulation.cn0_dbhz)
    wander_rad = _curvature(_track_rad(strongest, _STEP_TIMES_S - REFERENCE_S))
    common_hz_s = aperture.rate_hz_s(_track_rad(strongest, time_s - REFERENCE_S))
    aligned = [Aligned(copy, wander_rad) for copy in copies]
    total, weight = np.zeros(len(time_s), complex), 0.0
    for item in aligned:
        _, products = caf.block_products(item.samples, model, RATE_HZ)
        chirp = aperture.fit(products, aperture.rate_hz_s(_track_rad(item.copy, time_s - REFERENCE_S)) - common_hz_s)
        item.offset_hz += chirp.offset_hz - chirp.rate_hz_s * aperture.middle_s
        item.rate_hz_s += chirp.rate_hz_s
        products *= np.exp(-1j * chirp.phase_rad(aperture.from_middle_s))
        snr = 10 ** (item.copy.demodulated.demodulation.cn0_dbhz / 10) / RATE_HZ
        total += products * snr * energy.real.sum() / (products.sum() + 1e-30)
        weight += snr
    information = 2 * weight * energy.real
    rest_rad = costas.fit_phase(
        time_s, 2 * total.imag / (information + 1e-9), information, _STEP_TIMES_S, carrier.MAX_ORDER
    )
    wander_rad = wander_rad + _curvature(rest_rad)
    for item in aligned:
        item.mix(wander_rad)
    return aligned, aperture, np.interp(time_s, _STEP_TIMES_S, wander_rad)


def _curvature(phase_rad: Floats) -> Floats:
    """A phase with its best straight line over the burst removed."""
    burst = np.abs(_STEP_TIMES_S - REFERENCE_S) < BEFORE_S
    since_s = _STEP_TIMES_S - _STEP_TIMES_S[burst].mean()
    slope = since_s[burst] @ phase_rad[burst] / (since_s[burst] @ since_s[burst])
    return np.asarray(phase_rad - phase_rad[burst].mean() - slope * since_s)


@kernel
def _weights(spectrum: Array, model: Array, gain: np.complex64, passed: Array, weights: Array) -> float:
    """Returns the noise power in one bin, and sets `weights` to reduce the bins that hold interference."""
    power = np.empty(LENGTH, np.float32)
    bands = np.zeros(LENGTH // _BAND_BINS)
    for k in range(LENGTH):
        residual = spectrum[k] - gain * model[k]
        power[k] = residual.real**2 + residual.imag**2
    for band in range(len(bands)):
        block = power[band * _BAND_BINS : (band + 1) * _BAND_BINS]
        for k in range(_BAND_BINS):
            bands[band] += block[k] / _BAND_BINS
    ranked = np.sort(bands)
    # The lowest tenth is where the snippet rolls off.
    floor = ranked[len(bands) * 11 // 20] + 1e-9 * ranked[-1] + 1e-30
    for band in range(len(bands)):
        level = bands[band] if bands[band] > 1.4 * floor else floor
        weights[band * _BAND_BINS : (band + 1) * _BAND_BINS] = floor / level * passed[band * _BAND_BINS]
    for k in range(_NEAR_BINS + 2, LENGTH - _NEAR_BINS - 2):
        if power[k] * weights[k] > 14 * floor:
            weights[k - 1 : k + 2] = floor / power[k]
    return float(floor)


@kernel
def _inner(a: Array, b: Array, weights: Array) -> complex:
    """The weighted sum of conj(a) b."""
    real = imag = np.float32(0)
    for k in range(len(weights)):
        product = np.conj(a[k]) * b[k]
        real += weights[k] * product.real
        imag += weights[k] * product.imag
    return complex(real, imag)


class _ReplicaFit:
    """One copy against a replica's spectrum, by least squares weighted for interference."""

    def __init__(self, item: Aligned, model: Samples) -> None:
        self.item = item
        self.spectrum = fourier.forward(item.samples)
        caf.delay(self.spectrum, -item.delay)
        self.weights = _PASSED.astype(np.float32)
        self.gain = _inner(model, self.spectrum, self.weights) / _inner(model, model, self.weights).real

    def refit(self, model: Samples) -> None:
        self.floor = _weights(self.spectrum, model, np.complex64(self.gain), _PASSED, self.weights)
        self.energy = _inner(model, model, self.weights).real
        cut = caf.delay_cut(self.spectrum * model.conj() * self.weights, _DELAY_REACH)
        self.log_likelihood = np.abs(cut).astype(float) ** 2 / (self.floor * self.energy)
        self.move(self._best_delay())
        self.gain = _inner(model, self.spectrum, self.weights) / self.energy

    def move(self, delay: float) -> None:
        self.item.delay += delay
        caf.delay(self.spectrum, -delay)

    def _best_delay(self) -> float:
        """The mean of the delay's posterior, whose spread shows when noise has raised a second peak."""
        posterior = np.exp(self.log_likelihood - self.log_likelihood.max())
        grid = np.arange(len(posterior))
        total = float(posterior.sum())
        mean = float(grid @ posterior) / total
        self.delay_sigma = float(np.sqrt((grid - mean) ** 2 @ posterior / total)) / caf.DELAY_ZOOM
        sharp = self.delay_sigma * caf.DELAY_ZOOM < 1.5
        return (caf.vertex(self.log_likelihood) if sharp else mean) / caf.DELAY_ZOOM - _DELAY_REACH


def measure(copies: Sequence[MatchedCopy], levels: Floats, bit_s: float) -> tuple[list[Arrival], Shape]:
    """Each copy's time and frequency of arrival against a replica with those bit `levels`, and the replica's fitted
    shape.
    """
    aligned, aperture, wander_rad = align(copies, replica.samples(levels, Shape(bit_s)))
    model = replica.spectrum(levels, Shape(bit_s))
    fits = [_ReplicaFit(item, model) for item in aligned]
    # The demodulators' timing is good enough to add the antennas up and see the edges' shape.
    snrs = [10 ** (copy.demodulated.demodulation.cn0_dbhz / 10) / RATE_HZ for copy in copies]
    total = sum(
        fit.spectrum * np.complex64(snr / sum(snrs) / LENGTH / (fit.gain + 1e-30))
        for fit, snr in zip(fits, snrs, strict=True)
    )
    shape, late_s = replica.fit(fourier.backward(np.asarray(total)), 1 / sum(snrs), levels, bit_s)
    model = replica.spectrum(levels, shape)
    turning = fourier.forward(fourier.backward(model) * (_TIME_S / LENGTH))
    sharpness = (model.real**2 + model.imag**2) * _TURNS
    # TOA is really measured at the middle of the edges, so a stretched burst needs a correction.
    edges_s = (len(levels) / 2 - 24) * shape.bit_s
    fitted = replica.samples(levels, shape, late_s)
    products = [caf.block_products(item.samples, fitted, RATE_HZ)[1] for item in aligned]
    common_hz = aperture.frequency_hz(wander_rad)
    common_hz_s = aperture.rate_hz_s(wander_rad)
    arrivals = []
    for fit, rough, blocks in zip(fits, aperture.roughness(products), products, strict=True):
        fit.move(late_s * RATE_HZ)
        fit.refit(model)
        snr = abs(fit.gain) ** 2 / fit.floor + 1e-30
        error_hz, offset_sigma_hz = _frequency_step(fit, model, turning, snr)
        bound_s = float(2 * snr * (sharpness @ fit.weights)) ** -0.5
        arrivals.append(
            Arrival(
                fit.item.time_s - fit.item.copy.delay_rate * edges_s,
                fit.item.offset_hz + error_hz + fit.item.rate_hz_s * aperture.middle_s + common_hz,
                max(bound_s, fit.delay_sigma / RATE_HZ),
                offset_sigma_hz,
                float(10 * np.log10(snr * LENGTH * RATE_HZ)),
                FrequencyRate(
                    aperture.middle_s,
                    fit.item.rate_hz_s + common_hz_s,
                    offset_sigma_hz * aperture.rate_sigma_per_hz,
                    rough,
                    aperture,
                    blocks,
                ),
            )
        )
    return arrivals, shape


def _frequency_step(fit: _ReplicaFit, model: Samples, turning: Samples, snr: float) -> tuple[float, float]:
    """The last Newton step along frequency, and its standard deviation."""
    turning = turning - np.complex64(_inner(model, turning, fit.weights) / fit.energy) * model
    information = _inner(turning, turning, fit.weights).real
    error_hz = (_inner(turning, fit.spectrum, fit.weights) / (fit.gain + 1e-30)).imag / information / (2 * np.pi)
    # FOA rests on a few bins at the carrier. Whatever else lies there cannot be weighted away, only admitted.
    near = _NEAR_CARRIER
    residual = fit.spectrum[near] - fit.gain * (model[near] + 2j * np.pi * error_hz * turning[near])
    excess = float(np.mean(np.abs(residual) ** 2 * fit.weights[near])) / fit.floor
    return error_hz, float((2 * snr * information / (excess if excess > 2.2 else 1)) ** -0.5 / (2 * np.pi))
