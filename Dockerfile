# docker build -t primetone .                      the CPU image
# docker build -t primetone:cuda --target cuda .   the same, with CuPy and the CUDA 12 libraries

# CUDA's wheels are large, so they have a layer that a change to the sources leaves alone.
FROM python:3.11-bookworm AS cuda-wheels
WORKDIR /src
COPY pyproject.toml deploy/extra.py ./
RUN python extra.py cuda12 >cuda.txt \
    && pip install --no-cache-dir --target /wheels --requirement cuda.txt \
    && rm -r /wheels/numpy*

FROM python:3.11-bookworm AS build
WORKDIR /src
COPY pyproject.toml CMakeLists.txt README.md LICENSE ./
COPY tools/build_backend.py tools/
COPY third_party third_party
COPY native native
COPY gpu_kernels gpu_kernels
COPY service service
RUN python -m venv /opt/primetone \
    && /opt/primetone/bin/pip install --no-cache-dir ".[formats]"

FROM python:3.11-slim-bookworm AS runtime
RUN useradd --create-home --uid 10001 primetone \
    && install -d -o primetone /var/cache/primetone
USER 10001
# On this address the server starts only with PRIMETONE_API_KEYS or PRIMETONE_ALLOW_ANONYMOUS.
ENV PATH=/opt/primetone/bin:$PATH \
    PRIMETONE_HOST=0.0.0.0 \
    PRIMETONE_PORT=8000
EXPOSE 8000
COPY deploy/healthcheck.py /opt/healthcheck.py
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s CMD ["python", "/opt/healthcheck.py"]
ENTRYPOINT ["primetone"]
CMD ["serve"]

FROM runtime AS cuda
COPY --from=cuda-wheels /wheels /opt/primetone/lib/python3.11/site-packages
COPY --from=build /opt/primetone /opt/primetone
# The volume keeps the compiled kernels, which take half a minute to make.
ENV CUPY_CACHE_DIR=/var/cache/primetone \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
VOLUME /var/cache/primetone

FROM runtime AS cpu
COPY --from=build /opt/primetone /opt/primetone
ENV PRIMETONE_BACKEND=cpu
