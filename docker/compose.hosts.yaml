# Joins the services of several hosts through an overlay network made beforehand; see docs/docker.md.
networks:
  station: {name: meolut, external: true}
