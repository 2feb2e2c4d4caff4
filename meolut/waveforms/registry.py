"""The generations of beacons, by the number that snippets carry."""

from meolut.waveforms.fgb.waveform import FirstGeneration
from meolut.waveforms.interface import Generation
from meolut.waveforms.sgb.waveform import SecondGeneration

GENERATIONS: dict[int, Generation] = {1: FirstGeneration(), 2: SecondGeneration()}
