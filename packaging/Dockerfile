# From the repository's root: docker build -f packaging/Dockerfile -t p4gate .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path cli --root /out

# The solver is C++, and needs the libstdc++ that this image has.
FROM debian:bookworm-slim
COPY --from=build /out/bin/p4gate /usr/local/bin/p4gate
USER 65532:65532
EXPOSE 9559 9580
ENTRYPOINT ["p4gate"]
CMD ["serve", "--config", "/etc/p4gate/gate.yaml", "--json"]
