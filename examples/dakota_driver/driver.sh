#!/bin/sh
# A Dakota analysis driver for the short column (Kuschel and Rackwitz 1997): driver.sh PARAMS RESULTS
# It reads both the standard and the aprepro form, and knows nothing of askrel.
awk '
  $1 == "{" { x[$2] = $4; next }
            { x[$2] = $1 }
  END {
    if (x["Y"] <= 0) { print "FAIL"; exit }
    axial = x["P"] / (x["b"] * x["h"] * x["Y"])
    printf "%.15e area\n", x["b"] * x["h"]
    printf "%.15e g\n", 1 - 4 * x["M"] / (x["b"] * x["h"] ^ 2 * x["Y"]) - axial ^ 2
  }
' "$1" > "$2"
