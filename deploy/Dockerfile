# One image for the scheduler, the workers and the client. Build it from the project's top folder:
#
#     docker build -f deploy/Dockerfile -t your-registry/surfcorr:1 .
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /source/
COPY dask_surfcorr /source/dask_surfcorr
RUN pip install --no-cache-dir "/source[formats,cloud]"

ENV PYTHONUNBUFFERED=1

RUN useradd --create-home --uid 1000 surfcorr
USER 1000
WORKDIR /home/surfcorr

# The compiled kernels serve machines with the kind of CPU that builds the image.
ENV NUMBA_CACHE_DIR=/home/surfcorr/.cache/kernels
RUN surfcorr warmup
CMD ["surfcorr", "--help"]
