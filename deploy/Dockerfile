# One image for the scheduler, the workers and the command. From the repository's root:
#
#     docker build --file deploy/Dockerfile --tag daskboot:0.3.0.dev0 .
#
# Add a storage driver with, for example, --build-arg PACKAGES=s3fs.
FROM python:3.12-slim

ARG PACKAGES=""
COPY . /src
# PACKAGES is a list, and pyproject.toml holds the versions.
# hadolint ignore=DL3013,SC2086
RUN pip install --no-cache-dir "/src[kubernetes]" $PACKAGES \
    && XDG_CACHE_HOME=/tmp/compiled python -m daskboot.precompile && rm -r /tmp/compiled \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /tmp daskboot

# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
# Spilled data, and kernels for another processor, go to /tmp, so the rest can be read-only.
ENV HOME=/tmp
WORKDIR /tmp

CMD ["daskboot", "--help"]
