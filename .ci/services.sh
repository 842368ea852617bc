# Source it to run Redis and Postgres on free loopback ports until the shell exits. Their files are in $scratch.
scratch=$(mktemp -d)
free_port() {
  node -e 'const s = net.createServer().listen(0, "127.0.0.1", () => { console.log(String(s.address().port)); s.close() })'
}

# Postgres refuses to run as root.
as_postgres() { if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi; }
postgres_bin=$(dirname "$(compgen -G "/usr/lib/postgresql/*/bin/initdb" | tail -n 1)")

redis_port=$(free_port)
redis-server --bind 127.0.0.1 --port "$redis_port" --save "" --dir "$scratch" >/dev/null &
redis=$!
trap 'kill "$redis"; as_postgres "$postgres_bin/pg_ctl" stop -s -D "$scratch/postgres" -m immediate; rm -rf "$scratch"' EXIT
timeout 20 bash -c "until redis-cli -h 127.0.0.1 -p $redis_port ping >/dev/null 2>&1; do sleep 0.1; done"

postgres_port=$(free_port)
[ "$(id -u)" != 0 ] || chown postgres "$scratch"
as_postgres "$postgres_bin/initdb" --auth trust --username postgres --encoding UTF8 --no-locale "$scratch/postgres" >/dev/null
as_postgres "$postgres_bin/pg_ctl" start -s -w -D "$scratch/postgres" -l "$scratch/postgres.log" \
  -o "-p $postgres_port -k $scratch -c listen_addresses=127.0.0.1"

export REDIS_URL="redis://127.0.0.1:$redis_port" POSTGRES_URL="postgres://postgres@127.0.0.1:$postgres_port/postgres"
