"""A two-bar arch with a half-span of 1 m, pushed down until it carries its load."""

import sys

rise, stiffness, load = map(float, sys.argv[1:])
STEPS = 2000  # to each rise


def resistance(sag):
    """With Green's strain, and the bars' length taken as the half-span."""
    return stiffness * sag * (rise - sag) * (2 * rise - sag)


step = 0
while resistance(step * rise / STEPS) < load:
    step += 1
print("snapped", int(step > STEPS))  # the crown has passed the line of the supports
