# From the repository's root: docker build --file deploy/Dockerfile --tag riskengine .
FROM python:3.11-slim AS build
COPY pyproject.toml constraints.txt README.md /source/
COPY riskengine /source/riskengine
COPY storage /source/storage
COPY flows /source/flows
RUN python -m venv /opt/riskengine \
    && /opt/riskengine/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[s3]"

FROM python:3.11-slim
COPY --from=build /opt/riskengine /opt/riskengine
RUN useradd --create-home --uid 10001 riskengine && install --directory --owner riskengine /store
ENV PATH=/opt/riskengine/bin:$PATH \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/riskengine/ui
USER 10001
WORKDIR /home/riskengine
CMD ["riskengine", "--help"]
