FROM debian:bookworm-slim AS base
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3 \
 && rm -rf /var/lib/apt/lists/*

# The image keeps a copy, by which Compose tells whether it is out of date.
FROM base AS source
WORKDIR /opt/source
COPY Dockerfile pyproject.toml README.md ./
COPY attacker_proxy attacker_proxy
COPY common common
COPY controller_node controller_node
COPY plant_node plant_node
COPY safetrack safetrack

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
COPY --from=source /opt/source /project
WORKDIR /project
# No container runs a campaign or prints a figure, and of Plotly only its JavaScript is served.
RUN python3 -m venv /opt/safetrack \
 && /opt/safetrack/bin/pip install --no-cache-dir --no-compile . \
 && /opt/safetrack/bin/pip uninstall -y dask distributed tornado matplotlib contourpy fonttools kiwisolver pillow setuptools pip \
 && cd /opt/safetrack/lib/python3*/site-packages \
 && rm -rf plotly/labextension plotly/package_data/widgetbundle.js \
 && find numpy scipy -type d -name tests -prune -exec rm -rf {} +

FROM source
WORKDIR /
COPY --from=build /opt/safetrack /opt/safetrack
# A new volume takes its owner from the folder that it is mounted on.
RUN install -d -o 10001 -g 10001 \
    nodes/plant nodes/proxy nodes/controller nodes/secret nodes/setup nodes/commands nodes/operator
ENV PATH=/opt/safetrack/bin:/usr/bin:/bin PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 SAFETRACK_CACHE=/tmp/safetrack
USER 10001:10001
CMD ["safetrack", "--help"]
