# From the repository's root: docker build -f workflows/Dockerfile -t mi-omics:0.3.0 .
FROM python:3.12-slim

# Nextflow reads a task's resource use with ps.
RUN apt-get update && apt-get install -y --no-install-recommends procps && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY mi_omics /src/mi_omics
RUN pip install --no-cache-dir /src && rm -rf /src

# Or every task would compile its kernels again. These serve any CPU with AVX2, wherever the image is built.
RUN mi-omics warm-up

# Tasks run as any user, often without a home folder.
ENV MPLCONFIGDIR=/tmp/matplotlib
