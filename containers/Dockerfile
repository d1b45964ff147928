# From the root of a clone: docker build -f containers/Dockerfile -t halocline .
FROM debian:13-slim
ARG INDICES=32
ENV HALOCLINE_CACHE=/opt/stack
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates make python3
# The stack depends on the scripts alone, so an edit elsewhere does not build PETSc again.
COPY scripts /opt/halocline/scripts
RUN STACK=source INDICES=$INDICES /opt/halocline/scripts/install.sh --stack-only
COPY . /opt/halocline
RUN make -C /opt/halocline install INDICES=$INDICES && rm -rf /var/lib/apt/lists/* /root/.cache/pip

# The image may be read-only, so kernels are cached outside it.
ENV PATH=/opt/halocline/.venv/bin:$PATH FIREDRAKE_CACHE_DIR=/tmp/halocline-kernels
ENV OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
WORKDIR /data
CMD ["halocline", "doctor"]
