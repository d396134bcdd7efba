FROM python:3.11-slim

ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1
RUN --mount=type=bind,target=/source \
    pip install --constraint /source/constraints.txt "/source[s3]"

RUN useradd --create-home --uid 10001 ssnfit && install -d -o ssnfit -g ssnfit -m 700 /data
USER 10001
WORKDIR /home/ssnfit

# Compile the solver now. On another kind of processor, the first start compiles it again.
ENV SSNFIT_KERNEL_CACHE=/home/ssnfit/kernels
RUN python -c "import solver; solver.warm_up()"

# Listening beyond loopback needs SSNFIT_API_KEYS, or SSNFIT_ALLOW_KEYLESS=true.
ENV SSNFIT_HOST=0.0.0.0 SSNFIT_PORT=8000 SSNFIT_DATA_DIR=/data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os, sys; c = h.HTTPConnection('127.0.0.1', int(os.environ['SSNFIT_PORT'])); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]

ENTRYPOINT ["ssnfit"]
CMD ["serve"]
