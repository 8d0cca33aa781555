# `docker compose up` plays the paper's scenario in a minute. docs/how-to/compose.md lists the variables.
x-service: &service
  image: safetrack:local
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    design: { condition: service_completed_successfully }

services:
  # The image is built only when there is none, so that `up` works offline. This refuses one that is out of date.
  check-image:
    <<: *service
    build: .
    depends_on: {}
    network_mode: none
    user: "0:0"
    cap_add: [DAC_OVERRIDE] # the checkout may be readable by its owner alone
    working_dir: /source
    command:
      - sh
      - -c
      - >-
        for each in Dockerfile pyproject.toml attacker_proxy common controller_node plant_node safetrack; do
        diff -rq -x __pycache__ "/opt/source/$$each" "$$each"
        || { echo "The source has changed since the image was built. Run: docker compose up --build"; exit 1; };
        done
    volumes:
      - { type: bind, source: ., target: /source, read_only: true }

  design:
    <<: *service
    depends_on:
      check-image: { condition: service_completed_successfully }
    network_mode: none
    working_dir: /inputs
    command:
      - safetrack
      - prepare
      - ${SAFETRACK_SCENARIO:-cstr}
      - --script=${SAFETRACK_SCRIPT:-}
      - --auth=${SAFETRACK_AUTH:-scenario}
      - --set=network.clock=realtime
      - --set=network.period=${SAFETRACK_PERIOD:-0.1}
      - --out=/nodes
      - --live
      - --force
    volumes:
      - { type: bind, source: "${SAFETRACK_INPUTS:-./examples}", target: /inputs, read_only: true }
      - plant:/nodes/plant
      - proxy:/nodes/proxy
      - controller:/nodes/controller
      - secret:/nodes/secret # it makes the key here, and has ended before any node starts
      - setup:/nodes/setup
      - commands:/nodes/commands
      - operator:/nodes/operator

  plant:
    <<: *service
    networks: [plant-side]
    command: [python, -m, plant_node, /nodes/plant, "--proxy=tcp://proxy:5601"]
    volumes:
      - plant:/nodes/plant
      - secret:/nodes/secret:ro

  proxy:
    <<: *service
    networks: [plant-side, controller-side]
    sysctls: { net.ipv4.ip_forward: "0" }
    command:
      - python
      - -m
      - attacker_proxy
      - /nodes/proxy
      - --plant-side=tcp://0.0.0.0:5601
      - --controller-side=tcp://0.0.0.0:5602
    volumes:
      - proxy:/nodes/proxy
      - commands:/nodes/commands:ro

  controller:
    <<: *service
    networks: [controller-side]
    command: [python, -m, controller_node, /nodes/controller, "--proxy=tcp://proxy:5602"]
    volumes:
      - controller:/nodes/controller
      - secret:/nodes/secret:ro
      - operator:/nodes/operator:ro

  monitor:
    <<: *service
    networks: [page]
    ports: ["127.0.0.1:${SAFETRACK_PORT:-8050}:${SAFETRACK_PORT:-8050}"]
    command: [safetrack, monitor, /nodes, --host=0.0.0.0, "--port=${SAFETRACK_PORT:-8050}"]
    volumes:
      - plant:/nodes/plant:ro
      - proxy:/nodes/proxy:ro
      - controller:/nodes/controller:ro
      - setup:/nodes/setup:ro
      - commands:/nodes/commands
      - operator:/nodes/operator

  # Gives ./results to whoever owns this file: Docker makes a missing folder root's, and older images left theirs.
  open-results:
    <<: *service
    network_mode: none
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    command:
      - sh
      - -c
      - chown --reference=/owner /results && chown -hR --from=10001 --reference=/owner /results
    volumes:
      - ./docker-compose.yml:/owner:ro
      - ./results:/results

  # Root only until it has become the owner of ./results, so that the results are that user's.
  collect:
    <<: *service
    network_mode: none
    user: "0:0"
    cap_add: [SETUID, SETGID]
    depends_on:
      open-results: { condition: service_completed_successfully }
    command:
      - sh
      - -c
      - >-
        exec setpriv --reuid=$$(stat -c %u /results) --regid=$$(stat -c %g /results) --clear-groups
        safetrack collect /nodes --wait --report --out=/results
    volumes:
      - plant:/nodes/plant:ro
      - proxy:/nodes/proxy:ro
      - controller:/nodes/controller:ro
      - setup:/nodes/setup:ro
      - ./results:/results

networks:
  plant-side: { internal: true }
  controller-side: { internal: true }
  page: {}

volumes:
  plant: {}
  proxy: {}
  controller: {}
  secret: {}
  setup: {}
  commands: {}
  operator: {}
