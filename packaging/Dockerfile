# After `make package`:  docker build -f packaging/Dockerfile -t pbxmate dist
ARG BASE=debian:bookworm-slim
FROM ${BASE}

COPY pbxmate_*.deb /tmp/
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates /tmp/pbxmate_*_"$(dpkg --print-architecture)".deb \
 && rm -rf /tmp/*.deb /var/lib/apt/lists/*

USER pbxmate
VOLUME /var/lib/pbxmate
ENTRYPOINT ["pbxmate"]
CMD ["run"]
