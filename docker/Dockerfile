# From the top of the tree: docker build --file docker/Dockerfile --tag gridlasso:0.2.0 .
FROM python:3.11-slim-bookworm AS base
# Kernels compiled for a generic CPU stay valid on whichever machine runs the image.
ENV PATH=/opt/gridlasso/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    OPENBLAS_NUM_THREADS=1

FROM base AS build
WORKDIR /src
COPY docker/requirements.txt ./
RUN python -m venv /opt/gridlasso \
    && pip install --no-cache-dir --no-deps --only-binary :all: --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY detector_core detector_core
COPY docs/runbooks.md docs/
COPY gridlasso gridlasso
COPY service service
RUN pip install --no-cache-dir --no-deps . \
    && pip check \
    && pip uninstall --yes narwhals pip setuptools
# Of plotly only the browser's script is used, and of the others never the tests.
WORKDIR /opt/gridlasso/lib/python3.11/site-packages
RUN find plotly -type f ! -name plotly.min.js -delete \
    && find numba scipy -name tests -prune -exec rm -r {} + \
    && rm -rf /opt/gridlasso/share
# The kernels go inside the package. The demo fails the build if the install does not work.
RUN gridlasso compile \
    && gridlasso demo \
    && chmod -R a+rX detector_core

FROM base
COPY --from=build /opt/gridlasso /opt/gridlasso
COPY --chmod=755 docker/healthcheck.py /opt/gridlasso/bin/
RUN install --directory --owner 10001 --group 10001 /data
ENV GRIDLASSO_HOST=0.0.0.0
USER 10001:10001
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m CMD ["healthcheck.py"]
ENTRYPOINT ["gridlasso"]
CMD ["serve"]
