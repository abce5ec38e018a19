"""A simply supported steel I-beam that rusts, under each year's greatest load at midspan.

It reads its deck, and prints the bending stress for each year. Units: N, mm, MPa.
"""

import sys

SPAN, DEPTH, WIDTH, FLANGE, WEB = 6000, 300, 150, 10.7, 7.1

with open(sys.argv[1]) as file:
    deck = {name: [*map(float, values)] for name, *values in map(str.split, file)}
(rate,), (coating,), (dead,) = deck["rate"], deck["coating"], deck["dead"]

print("year  loss  stress")
for year, load in enumerate(deck["loads"], 1):
    # From every face, once the coating is gone; the rust then slows its own growth.
    loss = rate * max(year - coating, 0) ** 0.8
    depth, width, web = DEPTH - 2 * loss, WIDTH - 2 * loss, max(WEB - 2 * loss, 0)
    inner = DEPTH - 2 * FLANGE + 2 * loss
    inertia = (width * depth**3 - (width - web) * inner**3) / 12
    moment = dead * SPAN**2 / 8 + 1000 * load * SPAN / 4
    stress = moment * depth / 2 / inertia if inner < depth else float("inf")
    print(f"{year:4} {loss:6.3f} {stress:.9g}")
