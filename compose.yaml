# Needs STORE_PASSWORD and GRANTLINE_SECRET_KEY, in the environment or in .env. Make each with `openssl rand -hex 32`.
services:
  grantline:
    build: .
    init: true
    environment:
      GRANTLINE_DATABASE_URL: postgresql://grantline@store/grantline
      # Apart from the URL, where it would have to be percent-encoded.
      PGPASSWORD: ${STORE_PASSWORD:?set STORE_PASSWORD}
      GRANTLINE_SECRET_KEY: ${GRANTLINE_SECRET_KEY:?set GRANTLINE_SECRET_KEY to 32 random characters or more}
      GRANTLINE_ADMIN_PASSWORD: ${GRANTLINE_ADMIN_PASSWORD:-}
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      store: {condition: service_healthy}
    stop_grace_period: 30s
    restart: unless-stopped

  store:
    image: postgres:18
    environment:
      POSTGRES_USER: grantline
      POSTGRES_PASSWORD: ${STORE_PASSWORD:?set STORE_PASSWORD}
    volumes: ["store:/var/lib/postgresql"]
    healthcheck:
      # Over TCP, on which the server that only sets the database up does not listen.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=grantline]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  store:
