# A cluster on one machine. PROJECT is a folder that holds project.toml and the surveys:
#   PROJECT=$HOME/beach RUN_AS=$(id -u):$(id -g) docker compose -f deploy/compose.yaml run --rm run
# No port is published: whoever can reach a Dask scheduler can run code on it.
x-container: &container
  image: coastgrid
  build: {context: .., dockerfile: deploy/Dockerfile}
  user: ${RUN_AS:-10001}
  init: true
  volumes: ["${PROJECT:?Set PROJECT to the folder with project.toml}:/project"]
  environment: [AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION, AWS_ENDPOINT_URL]

services:
  scheduler:
    <<: *container
    command: [dask, scheduler, --port, "8786", --no-dashboard]
  worker:
    <<: *container
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-nanny, --memory-limit, "0", --no-dashboard]
    depends_on: [scheduler]
    restart: on-failure
    deploy:
      replicas: ${WORKERS:-2}
      resources:
        limits: {cpus: "1", memory: 4g}
  run:
    <<: *container
    command: [coastgrid, run, /project/project.toml, --scheduler, "tcp://scheduler:8786"]
    depends_on: [worker]
