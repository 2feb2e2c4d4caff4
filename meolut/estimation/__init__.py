"""The one measurement model and the one estimator. docs/theory.md derives them.

Everything is Earth-fixed and in units of path: TOA, FOA and FOA rate become range (m), range rate (m/s) and range
acceleration (m/s²). An array's axis of three, called the observable axis, holds them in that order.
"""
