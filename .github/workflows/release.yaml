name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yaml

  test-real:
    runs-on: ubuntu-24.04
    # The guest is made of Debian 12's packages. This image also has the Node that the Dockerfile takes.
    container:
      image: node:24-bookworm
      # The engines' tests give each container a file system of its own with unshare, which Docker's profiles refuse.
      options: --security-opt seccomp=unconfined --security-opt apparmor=unconfined
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with: { persist-credentials: false, fetch-depth: 0 } # the tests build earlier releases from history
      # The checkout belongs to the runner's user, and the container runs as root.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      # It puts micromamba on PATH. A login shell would lose it there, since Debian's /etc/profile sets PATH anew.
      - uses: mamba-org/setup-micromamba@v2
        with: { init-shell: none }
      - run: make test-real
      - uses: actions/upload-artifact@v4
        if: failure()
        with: { name: test-logs, path: .local/test-logs, include-hidden-files: true }

  publish:
    needs: [test, test-real]
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v4
        with: { persist-credentials: false, fetch-depth: 0 }
      - uses: actions/setup-node@v4
        with: { node-version: 24 }
      - uses: actions/setup-java@v4
        with: { distribution: temurin, java-version: 17 }
      - uses: azure/setup-helm@v4
        with: { version: v4.2.0 }
      # The Dockerfile runs ldd in the image of each platform.
      - uses: docker/setup-qemu-action@v3
        with: { platforms: arm64 }
      - uses: docker/setup-buildx-action@v3

      - name: Check the tag against the version
        env:
          # Where the image and the chart go, as HOST/PATH.
          REGISTRY: ${{ vars.REGISTRY }}
        run: |
          version=$(node -p "require('./package.json').version")
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "The tag is $GITHUB_REF_NAME, but package.json says $version." >&2
            exit 1
          fi
          echo "VERSION=$version" >> "$GITHUB_ENV"
          : "${REGISTRY:?Set the repository variable REGISTRY.}"
          # A registry takes only lower-case paths, and a GitHub account's name may have capitals.
          registry=${REGISTRY,,}
          echo "REGISTRY=${registry%/}" >> "$GITHUB_ENV"
          echo "REGISTRY_HOST=${registry%%/*}" >> "$GITHUB_ENV"

      - name: Build the command, the clients and the chart
        run: |
          mkdir assets
          npm ci --ignore-scripts
          npm pack --pack-destination assets
          for flink in 2 1.20; do
            mvn --batch-mode --file clients/flink/pom.xml "-Dflink=$flink" package
            cp "clients/flink/target/flink-$flink/dimtable-flink-$flink-$VERSION.jar" assets/
          done
          for library in java spark; do
            mvn --batch-mode --file "clients/$library/pom.xml" package
            cp "clients/$library"/target/dimtable-*.jar assets/
          done
          python3 -m pip wheel --no-deps --wheel-dir assets ./clients/python
          yq --inplace '.image.repository = strenv(REGISTRY) + "/dimtable"' charts/dimtable/values.yaml
          helm package charts/dimtable --destination packaged
          # npm and Helm give their archives the same name.
          cp "packaged/dimtable-$VERSION.tgz" "assets/dimtable-chart-$VERSION.tgz"

      - uses: docker/login-action@v3
        with:
          registry: ${{ env.REGISTRY_HOST }}
          username: ${{ secrets.REGISTRY_USER || github.actor }}
          password: ${{ secrets.REGISTRY_PASSWORD || github.token }}

      - name: Publish the image
        uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          push: true
          tags: ${{ env.REGISTRY }}/dimtable:${{ env.VERSION }}
          labels: org.opencontainers.image.source=${{ github.server_url }}/${{ github.repository }}

      - name: Publish the chart, the command and the clients
        env:
          GH_TOKEN: ${{ github.token }}
          REGISTRY_USER: ${{ secrets.REGISTRY_USER || github.actor }}
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD || github.token }}
        run: |
          helm registry login "$REGISTRY_HOST" --username "$REGISTRY_USER" --password-stdin <<< "$REGISTRY_PASSWORD"
          helm push "packaged/dimtable-$VERSION.tgz" "oci://$REGISTRY/charts"
          gh release create "$GITHUB_REF_NAME" assets/* --verify-tag --generate-notes
