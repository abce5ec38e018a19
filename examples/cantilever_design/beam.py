"""A cantilever, 100 inches long, under two loads at its tip."""

import math
import sys

LENGTH = 100
w, t, strength, modulus, x, y = map(float, sys.argv[1:])
stress = 6 * LENGTH * (y / t + x / w) / (w * t)
print("utilisation", stress / strength)
print("displacement", 4 * LENGTH**3 / (modulus * w * t) * math.hypot(y / t**2, x / w**2))
