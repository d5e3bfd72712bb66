# Node, and the shared libraries that it links. It brings its own time zones and root certificates.
# Each step can fail the build, since an image without its libraries would fail only in a pod.
FROM node:24-slim AS node
RUN linked=$(ldd /usr/local/bin/node) && ! echo "$linked" | grep 'not found' && libraries=$(echo "$linked" | grep -o '/[^ ]*') && mkdir /runtime && cp --parents --dereference /usr/local/bin/node $libraries /runtime

# The bundle is the same for every platform, so it is built once, on the builder's own.
FROM --platform=$BUILDPLATFORM node:24-slim AS build
WORKDIR /src
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts/build.js scripts/close-scopes.js scripts/
COPY src src/
RUN node scripts/build.js

# The jars are the same for every platform too. The annotation dimtable.io/connector gives one of them to a job.
FROM --platform=$BUILDPLATFORM maven:3.9-eclipse-temurin-17 AS connectors
WORKDIR /src
COPY clients clients/
RUN mvn --batch-mode --file clients/flink -Dflink=2 package
RUN mvn --batch-mode --file clients/flink -Dflink=1.20 package
RUN mvn --batch-mode --file clients/spark package

FROM scratch
COPY --from=node /runtime /
COPY --from=build /src/dist /app
COPY --from=connectors /src/clients/flink/target/flink-2/*.jar /app/connectors/flink-2/
COPY --from=connectors /src/clients/flink/target/flink-1.20/*.jar /app/connectors/flink-1.20/
COPY --from=connectors /src/clients/spark/target/*.jar /app/connectors/spark/
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/node", "/app/dimtable.js"]
