# One image for the gateway, the workers and agents' runners.
FROM python:3.11.15-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/stockpot \
    && /opt/stockpot/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[all]'

FROM python:3.11.15-slim-bookworm
# A new named volume takes its owner from the folder that it is mounted on.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates git \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 stockpot \
    && useradd --uid 10001 --gid 10001 --create-home stockpot \
    && install -d -o 10001 -g 10001 -m 700 /var/lib/stockpot
COPY --from=build /opt/stockpot /opt/stockpot
ENV PATH=/opt/stockpot/bin:$PATH PYTHONUNBUFFERED=1 STOCKPOT_DATA=/var/lib/stockpot
USER 10001:10001
WORKDIR /home/stockpot
CMD ["stockpot", "--help"]
