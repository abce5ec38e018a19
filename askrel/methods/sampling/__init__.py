"""Methods that estimate pf from solver runs at random points."""
