# From the top of the repository: docker compose -f docker/compose.yaml up SERVICE
name: equilibrate

x-common: &common
  image: equilibrate
  build: ..
  init: true
  shm_size: 1gb # MPI ranks on one machine talk through shared memory
  volumes:
    - work:/home/equilibrate/work

services:
  demo:
    <<: *common
    command: mpirun -n 2 equilibrate example cook --out results/cook

  test:
    <<: *common
    profiles: [test]
    command: pytest /opt/source/tests -p no:cacheprovider --numprocesses 2 --dist loadfile

  notebook:
    <<: *common
    profiles: [notebook]
    # Jupyter listens on all of the container's interfaces, but only the host's loopback leads
    # there. It prints a link with a new random token at each start.
    command: jupyter lab --ip 0.0.0.0 --port 8888 --no-browser
    ports:
      - 127.0.0.1:8888:8888
    environment:
      # PyVista's views go through Jupyter's port and token, not through a port of their own.
      PYVISTA_TRAME_SERVER_PROXY_PREFIX: /proxy/

volumes:
  work:
