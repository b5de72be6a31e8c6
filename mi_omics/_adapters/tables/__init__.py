"""Tables of presence or counts, and of mutations in tumours."""
