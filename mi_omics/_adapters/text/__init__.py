"""Terms in documents."""
