# One image for the API, the scheduler and the workers. From the repository's root:
#   docker build -f deploy/Dockerfile -t promise-train .

FROM python:3.11-slim AS build
WORKDIR /source
COPY constraints.txt pyproject.toml README.md ./
COPY promise promise
COPY workers workers
COPY service service
RUN python -m venv /opt/promise \
 && /opt/promise/bin/pip install --no-cache-dir -c constraints.txt ".[delta,s3]"

FROM python:3.11-slim
# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp promise \
 && install -d -o promise -g promise /var/lib/promise /data
COPY --from=build /opt/promise /opt/promise
COPY deploy/healthcheck.py /opt/promise/healthcheck.py
# The kernel is compiled for the host's processor at start, and /tmp is always writable.
ENV PATH=/opt/promise/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1 \
    PROMISE_HOME=/var/lib/promise/home \
    PROMISE_STORE=/var/lib/promise/datasets \
    PROMISE_DATA_ROOT=/data
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8000
CMD ["promise", "serve", "--host", "0.0.0.0", "--port", "8000"]
