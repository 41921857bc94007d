# From the checkout:
#   docker build -f docker/Dockerfile -t sros .
#   mkdir -p results && docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/results:/work/results" sros
ARG BASE=debian:trixie-slim
ARG DOLFINX_BASE=dolfinx/dolfinx:v0.11.0

# --target dolfinx: on the FEniCS project's own image, which also exists for ARM.
FROM ${DOLFINX_BASE} AS dolfinx
RUN apt-get update && apt-get install -y --no-install-recommends libosmesa6 && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md LICENSE /opt/sros/
COPY sros_dolfinx /opt/sros/sros_dolfinx
RUN python3 -m pip install --no-cache-dir "/opt/sros[formats]"
COPY demos /work/demos
RUN useradd --uid 10001 --no-create-home sros && install -d -m 1777 /work/results
ENV HOME=/tmp UCX_TLS=self,sm,tcp VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow
USER 10001
WORKDIR /work
ENTRYPOINT []
CMD ["mpirun", "-n", "8", "python3", "demos/reactive_transport.py"]

# The default: the standalone stack, for x86-64. OSMesa lets `sros view` draw with no display.
FROM ${BASE} AS standalone
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates gcc libosmesa6 python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/venv/bin:$PATH
COPY pins.txt /opt/sros/
RUN python3 -m venv /opt/venv && pip install --no-cache-dir --no-deps --compile -r /opt/sros/pins.txt
COPY pyproject.toml README.md LICENSE /opt/sros/
COPY sros_dolfinx /opt/sros/sros_dolfinx
RUN pip install --no-cache-dir --no-deps --no-build-isolation /opt/sros
COPY demos /work/demos
RUN useradd --uid 10001 --no-create-home sros && install -d -m 1777 /work/results
# Any user can write to this home, so --user works.
ENV HOME=/tmp UCX_TLS=self,sm,tcp VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow
USER 10001
WORKDIR /work
CMD ["mpirun", "-n", "8", "python", "demos/reactive_transport.py"]
