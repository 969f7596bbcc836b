FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md grantline_command.py ./
COPY migrations migrations
COPY app app
RUN python -m venv /opt/grantline \
    && /opt/grantline/bin/pip install --no-cache-dir -c constraints.txt . \
    && /opt/grantline/bin/pip uninstall --yes pip setuptools

FROM python:3.13-slim
# PostgreSQL refuses a user id that has no name.
RUN useradd --uid 10001 --no-create-home grantline && install -d -o grantline -m 700 /data
COPY --from=build /opt/grantline /opt/grantline
ENV PATH=/opt/grantline/bin:$PATH GRANTLINE_DATA_DIR=/data GRANTLINE_DRAIN_SECONDS=5
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["grantline"]
CMD ["serve", "--host", "0.0.0.0"]
