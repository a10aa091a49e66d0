"""From a formula and a DataFrame to cells, replicates and contrast matrices."""
