"""The CAF map: emitters found by summing CAF magnitudes over the ground, with no peak picked beforehand."""
