FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml hatch_build.py README.md ./
COPY web web
COPY src src
RUN python -m venv /opt/cubemill && /opt/cubemill/bin/pip install --no-cache-dir .

FROM python:3.13-slim
RUN useradd --system --uid 10001 --create-home --home-dir /data cubemill
COPY --from=build /opt/cubemill /opt/cubemill

# Compiled kernels suit one kind of processor, so they are cached on first start, not built into the image.
ENV PATH=/opt/cubemill/bin:$PATH \
    CUBEMILL_HOME=/data/home \
    CUBEMILL_HOST=0.0.0.0 \
    NUMBA_CACHE_DIR=/data/kernels

USER 10001
WORKDIR /data
EXPOSE 8000 15432
ENTRYPOINT ["cubemill"]
CMD ["serve"]
