"""The probability that a cheap function of standard normal variables is at most zero."""
