# Builds Isobar from source. `deploy/prebuild` reuses the final stage, from its FROM line on, with a
# binary built on the host.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN deploy/build-static /out

FROM scratch
COPY --from=build /out/isobar /usr/local/bin/isobar
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
ENV ISOBAR_NODE=127.0.0.1:7100
EXPOSE 7000 7100 7200 7400 7500
ENTRYPOINT ["/usr/local/bin/isobar"]
