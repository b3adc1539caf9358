# A scheduler and two workers on a private network, with one volume for stores and models.
#   docker compose -f cluster/compose.yaml up --build -d
#   docker compose -f cluster/compose.yaml run --rm client solarboost demo --scheduler tcp://scheduler:8786
x-node: &node
  image: solarboost-dist
  volumes: ["data:/data"]

services:
  scheduler:
    <<: *node
    build: {context: .., dockerfile: cluster/Dockerfile}
    command: [dask, scheduler, --no-dashboard]
  worker:
    <<: *node
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 4GiB, --no-dashboard]
    depends_on: [scheduler]
    deploy: {replicas: 2}
  client:
    <<: *node
    profiles: [client]

volumes:
  data:
