"""Reliability-based design: the cheapest design whose constraints on pf hold.

A design is z, the scores of the design variables; v are those of the random inputs.
"""
