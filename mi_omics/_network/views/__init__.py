"""First looks at a network: its summary, the part that a picture shows, and the report."""
