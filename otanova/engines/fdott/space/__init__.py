"""From responses to support points, a cost and histograms."""
