"""From a matrix and its options to a Network: preparing, building, pruning and modules."""
