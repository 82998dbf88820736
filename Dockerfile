FROM python:3.13-slim AS build
WORKDIR /source
COPY requirements/runtime.txt ./
RUN python -m venv /opt/trialdraw \
    && /opt/trialdraw/bin/pip install --no-cache-dir --no-deps --require-hashes --requirement runtime.txt
COPY pyproject.toml README.md ./
COPY alembic alembic
COPY app app
RUN /opt/trialdraw/bin/pip install --no-cache-dir --no-deps .

FROM python:3.13-slim
RUN useradd --uid 10001 --create-home trialdraw && install --directory --owner trialdraw --mode 700 /data
COPY --from=build /opt/trialdraw /opt/trialdraw
ENV PATH=/opt/trialdraw/bin:$PATH
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["trialdraw"]
CMD ["serve", "--host", "0.0.0.0", "--data-dir", "/data"]
