FROM python:3.11-slim-trixie

# For `serve`, which embeds the server that it finds on PATH.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends valkey-server \
    && rm -rf /var/lib/apt/lists/*

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[images]' \
    && useradd --uid 10001 --create-home boresight \
    && install --directory --owner boresight --mode 700 /data

USER 10001
ENV BORESIGHT_DATA=/data
WORKDIR /data
# Compile the kernels now, so that a container starts in seconds.
RUN python -m boresight.pipeline.warm_up

EXPOSE 8765
ENTRYPOINT ["boresight"]
# It needs BORESIGHT_READ_KEY and BORESIGHT_WRITE_KEY, as it listens on every address of the container.
CMD ["serve", "--host", "0.0.0.0"]
