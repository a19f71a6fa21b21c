# A study on one machine, with every service that a cluster has. docs/operations.md says how to start it.
name: kinelake

x-keys: &keys
  AWS_ACCESS_KEY_ID: kinelake
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?put a random S3_SECRET in infra/.env}

x-lake: &lake
  <<: *keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_EC2_METADATA_DISABLED: "true"
  KINELAKE_LAKE: s3://kinelake/lake

x-worker: &worker
  OMP_NUM_THREADS: "1"
  MKL_NUM_THREADS: "1"
  OPENBLAS_NUM_THREADS: "1"
  POLARS_MAX_THREADS: "1"
  # As with the local workers: else freed memory is handed back at once, and every new array pays for its pages.
  MALLOC_MMAP_THRESHOLD_: "33554432"
  MALLOC_TRIM_THRESHOLD_: "268435456"

x-ray: &ray
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_TOKEN:?put a random RAY_TOKEN in infra/.env}
  RAY_USAGE_STATS_ENABLED: "0"
  RAY_USAGE_STATS_REPORT_URL: "off"

x-study: &study
  type: bind
  source: ${STUDY_FOLDER:?put STUDY_FOLDER, which holds study.toml, in infra/.env}
  target: /study
  read_only: true

x-service: &service
  build:
    context: ..
    dockerfile: infra/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]

services:
  s3:
    image: chrislusf/seaweedfs:4.18
    # Only the S3 gateway asks for a key, so the rest of SeaweedFS stays on the container's loopback.
    command: >-
      server -dir=/data -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false
      -master.port=9333 -master.port.grpc=19333 -master.volumeSizeLimitMB=1024
      -volume.port=8080 -volume.port.grpc=18080 -volume.max=1000
      -filer.port=8888 -filer.port.grpc=18888
      -s3 -s3.ip.bind=0.0.0.0 -s3.port=8333 -s3.port.grpc=18333 -s3.port.iceberg=0
    environment: *keys
    volumes: [lake:/data]
    ports: ["127.0.0.1:8333:8333"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, wget, -q, -O-, "http://127.0.0.1:8333/healthz"]
      interval: 5s
      start_period: 2m

  bucket:
    <<: *service
    command:
      - python
      - -c
      - >-
        from pyarrow.fs import S3FileSystem as S3;
        S3(endpoint_override="http://s3:8333", region="us-east-1", allow_bucket_creation=True).create_dir("kinelake")
    environment: *lake
    restart: on-failure
    depends_on:
      s3: { condition: service_healthy }

  prefect:
    <<: *service
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      DO_NOT_TRACK: "1"
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_API_AUTH_STRING: &password kinelake:${PREFECT_PASSWORD:?put a random PREFECT_PASSWORD in infra/.env}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/kinelake/.prefect/ui
    volumes: [prefect:/home/kinelake/.prefect]
    ports: ["127.0.0.1:4200:4200"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 4200))"]
      interval: 5s
      start_period: 5m

  ray-head:
    <<: *service
    command: ray start --head --port=6379 --include-dashboard=false --num-cpus=${WORKERS:-2} --block
    environment:
      <<: [*lake, *worker, *ray]
    volumes: [*study]
    shm_size: 2gb
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 6379))"]
      interval: 5s
      start_period: 2m

  ray-worker:
    <<: *service
    command: ray start --address=ray-head:6379 --dashboard-agent-listen-port=0 --num-cpus=${WORKERS:-2} --block
    environment:
      <<: [*lake, *worker, *ray]
    volumes: [*study]
    shm_size: 2gb
    depends_on:
      ray-head: { condition: service_healthy }

  dask-scheduler:
    <<: *service
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0

  dask-worker:
    <<: *service
    # With a memory limit, Dask would pause a worker that reads a large file.
    command: >-
      dask worker tcp://dask-scheduler:8786 --interface eth0 --nworkers ${WORKERS:-2} --nthreads 1
      --memory-limit 0 --no-dashboard --dashboard-address 127.0.0.1:0
    environment:
      <<: [*lake, *worker]
    volumes: [*study]
    depends_on: [dask-scheduler]

  scheduler:
    <<: *service
    command: kinelake schedule /study/study.toml
    environment:
      <<: [*lake, *ray]
      KINELAKE_DASK_ADDRESS: tcp://dask-scheduler:8786
      KINELAKE_RAY_ADDRESS: ray-head:6379
      PREFECT_API_AUTH_STRING: *password
      PREFECT_API_URL: http://prefect:4200/api
    volumes: [*study]
    shm_size: 2gb
    stop_grace_period: 1m
    depends_on:
      bucket: { condition: service_completed_successfully }
      dask-worker: { condition: service_started }
      prefect: { condition: service_healthy }
      ray-worker: { condition: service_started }

  dashboard:
    <<: *service
    command: kinelake dashboard --host 0.0.0.0 --port 8501
    environment: *lake
    ports: ["127.0.0.1:8501:8501"]
    depends_on: [scheduler]

volumes:
  lake:
  prefect:
