# For GitHub Actions: copy to .github/workflows/, and set the repository's URL, the paths and the migration command.
name: Permissions

on: pull_request

permissions:
  contents: read

env:
  # Install from the repository, at a fixed commit: a package of this name in a registry may be someone else's.
  GRANTLINE_SOURCE: git+https://git.example.com/YOUR-ORGANISATION/grantline.git@COMMIT

jobs:
  permissions:
    runs-on: ubuntu-latest
    services:
      postgres:
        image: postgres:18
        env: {POSTGRES_DB: shop, POSTGRES_PASSWORD: postgres}
        ports: ["5432:5432"]
        options: --health-cmd "pg_isready -h 127.0.0.1" --health-interval 2s --health-retries 30
    env:
      SHOP_URL: postgresql://postgres:postgres@127.0.0.1:5432/shop
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - name: Install Grantline, apart from the application's packages
        run: pipx install --python python "$GRANTLINE_SOURCE"

      - name: Test the policy
        run: grantline test policy.yaml --junit policy-tests.xml

      - name: Migrate the database
        run: psql "$SHOP_URL" --set ON_ERROR_STOP=1 --file schema.sql
      - name: Test the database's privileges
        run: grantline test privileges.yaml --database "shop=$SHOP_URL" --junit privilege-tests.xml
      - name: Fail if the privileges have drifted from their file
        run: grantline pg plan access.yaml --database "shop=$SHOP_URL" --fail-on-drift
      - name: Audit the database for holes
        run: grantline pg audit --database "shop=$SHOP_URL" --accept accepted.yaml --fail-on high

      - name: Fail if anyone would gain access
        run: grantline plan policy.yaml --fail-on-gain
        env:
          GRANTLINE_URL: ${{ vars.GRANTLINE_URL }}
          GRANTLINE_TOKEN: ${{ secrets.GRANTLINE_AUDITOR_KEY }}

      - uses: actions/upload-artifact@v4
        if: always()
        with: {name: permission-tests, path: "*-tests.xml"}
