ARG BASE=debian:12-slim

FROM ${BASE} AS system
# A base64 tar of package mirror settings, for hosts that need them; see with-mirrors.
ARG MIRRORS=
COPY docker/with-mirrors docker/install-system scripts/install-librtlsdr /usr/local/bin/
COPY docker/dpkg.cfg /etc/dpkg/dpkg.cfg.d/meolut
RUN with-mirrors install-system \
    && useradd --uid 10406 --no-create-home meolut \
    && install -d -o meolut /archive /spools /keys /sky

FROM system AS build
ARG MIRRORS=
COPY pyproject.toml README.md LICENSE /source/
COPY meolut /source/meolut
COPY docker/install-meolut /usr/local/bin/
RUN with-mirrors install-meolut
RUN NUMBA_CACHE_DIR=/opt/kernels HOME=/tmp /opt/meolut/bin/meolut demo --report /tmp/warm-up.html >/dev/null \
    && chmod -R a+rX /opt/kernels && rm -rf /tmp/* /tmp/.[a-z]*

# One layer with no history, so that no build argument survives in the image.
FROM scratch
COPY --from=build / /
COPY docker/entrypoint docker/alone.yaml docker/network.yaml meolut/sim/demo-live.yaml /etc/meolut/
ENV PATH=/opt/meolut/bin:/usr/bin:/bin HOME=/tmp NUMBA_CACHE_DIR=/tmp/kernels MEOLUT_HEARTBEAT=/tmp/alive \
    MEOLUT_ORBIT_CACHE=/spools/orbits
USER 10406
HEALTHCHECK --interval=10s --start-period=120s CMD ["sh", "-c", "test -n \"$(find /tmp/alive -newermt '-15 seconds')\""]
ENTRYPOINT ["/etc/meolut/entrypoint"]
