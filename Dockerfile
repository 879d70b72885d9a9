# Unbuilt: no check of this project has built or run this image.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 keyward \
    && install -d -o keyward -m 700 /data
COPY --from=build /source/target/release/keyward /usr/local/bin/keyward
USER keyward
ENV KEYWARD_LISTEN=0.0.0.0:8080 KEYWARD_DATA_DIR=/data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["keyward"]
CMD ["serve"]
