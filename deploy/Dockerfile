# From the project's root: docker build -f deploy/Dockerfile -t copyhound .
# For crawlers that render:  docker build -f deploy/Dockerfile --target rendering -t copyhound-rendering .
# BASE is any image of Debian with Python 3.11 or later and its venv module.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/copyhound && /opt/copyhound/bin/pip install --no-cache-dir .

FROM ${BASE} AS base
RUN useradd --uid 10001 --create-home copyhound && install -d -o copyhound /data
COPY --from=build /opt/copyhound /opt/copyhound
ENV PATH=/opt/copyhound/bin:$PATH COPYHOUND_HOME=/data
EXPOSE 8000 9100
ENTRYPOINT ["copyhound"]
CMD ["up", "--host", "0.0.0.0"]

FROM base AS rendering
RUN apt-get update && apt-get install -y --no-install-recommends chromium && rm -rf /var/lib/apt/lists/* \
    && pip install --no-cache-dir "playwright>=1.60,<2"
USER 10001

FROM base
USER 10001
