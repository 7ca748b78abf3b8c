# From the root of the repository: docker build -f deploy/Dockerfile -t coastgrid .
FROM python:3.11-slim-bookworm

# Open3D needs GL and OpenMP, and GDAL needs expat.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libexpat1 libgl1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /source/
COPY coastgrid /source/coastgrid
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[photo]' && rm -r /source

RUN useradd --create-home --uid 10001 coastgrid
USER 10001
WORKDIR /tmp

# The workers are the parallelism, so each keeps to one thread. All that they cache goes to /tmp.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
CMD ["coastgrid", "--help"]
