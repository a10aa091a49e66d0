"""One linear model under every design, run on a matrix of coordinates at once."""
