"""The generations of beacons, by the number that snippets carry."""

from meolut.dsp.first_generation import FirstGeneration
from meolut.dsp.generation import Generation
from meolut.dsp.spread.second_generation import SecondGeneration

GENERATIONS: dict[int, Generation] = {1: FirstGeneration(), 2: SecondGeneration()}
