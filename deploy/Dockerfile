# Build from the top of the repository: docker build -f deploy/Dockerfile -t streamq:0.1.0 .
# The full image has a C compiler, which hdrhistogram needs on ARM, where it has no wheel.
FROM python:3.11 AS build

WORKDIR /src
COPY pyproject.toml README.md ./
COPY streamq streamq
# What to install. Add extras as in --build-arg PACKAGE='.[conditional]'.
ARG PACKAGE=.
RUN python -m venv /opt/streamq \
    && /opt/streamq/bin/pip install --no-cache-dir "$PACKAGE" \
    && /opt/streamq/bin/python -I -c "import streamq.service.run" \
    && /opt/streamq/bin/python -I -m streamq._kernels.precompile ship

FROM python:3.11-slim

RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin streamq \
    && install -d -o streamq -g streamq /var/lib/streamq
COPY --from=build /opt/streamq /opt/streamq

# Checkpoints go to /var/lib/streamq/GROUP, and any kernel that the image lacks to /tmp.
ENV PATH=/opt/streamq/bin:$PATH \
    XDG_STATE_HOME=/var/lib \
    NUMBA_CACHE_DIR=/tmp/numba \
    STREAMQ_LISTEN=0.0.0.0:9464

USER 10001:10001
VOLUME /var/lib/streamq
EXPOSE 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:9464'); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["streamq"]
CMD ["run"]
