"""Results as they are stored: AnnData slots, edge files, packed files and shards. All take tables."""
