"""The margin of a short column against yielding, under force and moment together."""

import sys

b, h, force, moment, strength = map(float, sys.argv[1:])
print(1 - 4 * moment / (b * h**2 * strength) - (force / (b * h * strength)) ** 2)
