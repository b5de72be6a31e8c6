"""The file formats that hold genotypes, each read as batches of records."""
