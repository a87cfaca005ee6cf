FROM python:3.11-slim-bookworm AS build
COPY pyproject.toml constraints.txt README.md /opt/source/
COPY service /opt/source/service
COPY simulator /opt/source/simulator
RUN python3 -m venv /opt/commonwatt \
    && /opt/commonwatt/bin/pip install --quiet --no-cache-dir \
        -c /opt/source/constraints.txt /opt/source
# Compiled for any processor of this architecture, since the image runs on other machines.
ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/commonwatt/compiled
RUN /opt/commonwatt/bin/commonwatt demo --seconds 0 \
    && /opt/commonwatt/bin/python -m commonwatt.daemon.planning.warm_up \
    && chmod -R a+rX /opt/commonwatt/compiled

FROM python:3.11-slim-bookworm
COPY --from=build /opt/commonwatt /opt/commonwatt
COPY deploy/entrypoint /opt/commonwatt/entrypoint
RUN useradd --uid 10001 --no-create-home commonwatt && install -d -o commonwatt /data
ENV PATH=/opt/commonwatt/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/dev/shm/numba \
    COMMONWATT_STORAGE=/data
USER 10001
VOLUME /data
HEALTHCHECK --interval=60s --timeout=30s --start-period=120s \
    CMD ["commonwatt", "status", "/site/site.toml"]
ENTRYPOINT ["/opt/commonwatt/entrypoint"]
CMD ["run", "/site/site.toml"]
