// Package docker tests the Dockerfile and docker-compose.yml that users run.
//
// The tests need a Docker engine and Compose, and have the build tag "docker":
// run them with `make test-docker`.
package docker
