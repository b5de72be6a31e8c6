"""The packed matrix in which every input ends, and how values get into it."""
