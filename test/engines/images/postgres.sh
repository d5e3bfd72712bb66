#!/usr/bin/env bash
# Stands in for the image postgres: makes the database that the variables name, runs the first scripts, and serves.
set -euo pipefail
export PGDATA=/var/data PGHOST=/var PGUSER=postgres
initdb --username postgres --pwfile <(echo "$POSTGRES_PASSWORD") --auth-local trust --auth-host scram-sha-256 \
  --encoding UTF8 --locale C --no-sync
echo 'host all all 127.0.0.0/8 scram-sha-256' >>"$PGDATA/pg_hba.conf"
printf '%s\n' "unix_socket_directories = '/var'" 'fsync = off' 'dynamic_shared_memory_type = mmap' >>"$PGDATA/postgresql.conf"
pg_ctl start --options '-c listen_addresses='
psql --dbname postgres --command "CREATE DATABASE $POSTGRES_DB"
for script in /docker-entrypoint-initdb.d/*.sql; do psql --dbname "$POSTGRES_DB" --set ON_ERROR_STOP=1 --file "$script"; done
pg_ctl stop
exec postgres -c listen_addresses="$(hostname -i)"
